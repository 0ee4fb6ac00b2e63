"""The gRPC service: messages to the model and back, and the life of the server."""
