"""Figures that frames and slots both report."""

from collections.abc import Sequence


def ratio(numerator: float, denominator: float) -> float | None:
    return float(numerator / denominator) if denominator else None


def jain_index(values: Sequence[float]) -> float | None:
    """Return 1 for equal values, down to 1 / N when one user has everything."""
    return ratio(sum(values) ** 2, len(values) * sum(value**2 for value in values))
