"""An emulated cell, and a client, for the dca-scheduler service."""
