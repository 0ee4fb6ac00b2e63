"""What is pointed at a server: load, replay and top."""
