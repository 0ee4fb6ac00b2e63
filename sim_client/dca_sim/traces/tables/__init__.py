"""Text files and their tables, as people save them."""
