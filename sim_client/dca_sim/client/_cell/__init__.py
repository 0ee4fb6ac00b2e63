"""The client of `CellService`."""
