"""How code is compiled and cached, and what any search needs: sorting and a budget."""
