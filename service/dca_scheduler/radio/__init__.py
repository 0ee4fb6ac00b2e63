"""Channels, zero-forcing gains and rates."""
