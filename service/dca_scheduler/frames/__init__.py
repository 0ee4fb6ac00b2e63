"""The paper's problem: whom to train and serve next, and for how long."""
