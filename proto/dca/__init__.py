"""The wire contract of dca-scheduler."""
