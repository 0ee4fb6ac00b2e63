"""Ways to choose a user set. A policy only chooses: `frames.assembly` makes the frame."""
