"""The emulated cell. It works out delivered bits itself, and never from a decision's rates."""
