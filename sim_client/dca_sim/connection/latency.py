"""Latency percentiles, good to three digits."""

from hdrh.histogram import HdrHistogram

_PERCENTILES = (50, 90, 99, 99.9)


def new_latency_histogram() -> HdrHistogram:
    """Return a histogram of nanoseconds, up to a day."""
    return HdrHistogram(1, 86_400 * 10**9, 3)


def latency_summary_us(histogram_ns: HdrHistogram) -> dict[str, float]:
    values = histogram_ns.get_percentile_to_value_dict(list(_PERCENTILES))
    summary = {f"p{percentile}": values.get(percentile, 0) / 1e3 for percentile in _PERCENTILES}
    return summary | {"max": histogram_ns.get_max_value() / 1e3}
