"""The emulated cell in frames. It works out delivered bits itself, and trusts no rate."""
