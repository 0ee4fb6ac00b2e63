"""Finding or starting a server."""
