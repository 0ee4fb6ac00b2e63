"""Readers of users' files. Each says what it assumed, and refuses what it cannot tell."""
