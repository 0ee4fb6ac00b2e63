"""What a cell remembers from slot to slot: UEs, buffers, HARQ, OLLA and channels."""
