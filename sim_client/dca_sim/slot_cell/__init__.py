"""The emulated cell in 5G NR slots."""
