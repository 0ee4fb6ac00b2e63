"""What a caller sends: the public types, their limits and checks, coherence and weights."""
