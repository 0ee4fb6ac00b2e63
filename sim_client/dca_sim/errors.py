"""The failures that `dca-sim` reports in one line."""


class SimError(Exception):
    """Something that the user can put right. The message names the cause."""
