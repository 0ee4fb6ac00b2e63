"""Latency percentiles, good to three digits."""

from dca_sim.connection.histogram import Histogram

_PERCENTILES = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9, "max": 100}


def new_latency_histogram() -> Histogram:
    """Return a histogram for nanoseconds."""
    return Histogram(digits=3)


def latency_summary_us(histogram_ns: Histogram) -> dict[str, float]:
    values_ns = histogram_ns.percentiles(_PERCENTILES.values())
    return {name: value_ns / 1e3 for name, value_ns in zip(_PERCENTILES, values_ns, strict=True)}
