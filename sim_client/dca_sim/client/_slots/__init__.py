"""What a host must remember in order to ask for stateless slots."""
