"""The commands of `dca-sim`."""
