"""Comparisons of policies, and the paper's figures."""
