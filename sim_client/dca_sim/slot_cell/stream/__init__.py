"""A gNB that drives `CellService`, with real handsets and a real gNB's limits."""
