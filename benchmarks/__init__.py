"""Benchmarks. Each figure is a ratio to something measured beside it, turn and turn about."""
