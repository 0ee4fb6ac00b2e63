"""The gRPC service: its life, its listeners, and each exchange from bytes to bytes."""
