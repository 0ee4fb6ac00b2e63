"""Figures that frames and slots both report."""

import statistics
from collections.abc import Sequence


def ratio(numerator: float, denominator: float) -> float | None:
    return float(numerator / denominator) if denominator else None


def jain_index(values: Sequence[float]) -> float | None:
    """Return 1 for equal values, down to 1 / N when one user has everything."""
    return ratio(sum(values) ** 2, len(values) * sum(value**2 for value in values))


def fair_rate(rates: Sequence[float]) -> float:
    """Return N times the geometric mean."""
    return len(rates) * statistics.geometric_mean(rates) if all(rates) else 0.0
