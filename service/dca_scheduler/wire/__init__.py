"""The contract's messages to checked tables, and decisions back to bytes."""
