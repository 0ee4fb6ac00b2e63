"""Ways to choose a user set. A policy only chooses: `core.frames` makes the frame."""
