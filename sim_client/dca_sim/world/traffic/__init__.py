"""The data that arrives for each user, and its queues."""
