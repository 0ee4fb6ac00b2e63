"""From counts to Prometheus metrics, at a scrape."""

from collections.abc import Iterator, Mapping

import numpy as np
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from dca_scheduler.kernels.jit import Floats, Table
from dca_scheduler.metrics.counts import (
    AGE_BOUNDS_S,
    DURATION_BOUNDS_S,
    LAYER_BOUNDS,
    LENGTH_BOUNDS,
    MCS_BOUNDS,
    RANK_BOUNDS,
    SIZE_BOUNDS,
)
from dca_scheduler.request.coherence import CLASS_NAMES
from dca_scheduler.request.types import Mode

_Kind = type[CounterMetricFamily | GaugeMetricFamily]
_POLICY_COUNTERS = {
    "pilot_uses": ("dca_pilot_channel_uses", "Channel uses given to pilots."),
    "frame_uses": ("dca_frame_channel_uses", "Channel uses in all frames."),
    "held": ("dca_held_decisions", "Decisions that repeated the previous set."),
    "budget_exhausted": ("dca_search_budget_exhausted", "Searches stopped by their budget."),
}
_SLOT_COUNTERS = {
    "slots": ("dca_slots", "Slots decided."),
    "offered_prbs": ("dca_offered_prbs", "Resource blocks of the slots that had room for data."),
    "granted_prbs": ("dca_granted_prbs", "Resource blocks granted, once however many share them."),
    "soundings": ("dca_soundings", "Users asked for an SRS."),
}
_SLOT_HISTOGRAMS = {
    "layers": ("dca_layers", "Layers on the same PRBs.", LAYER_BOUNDS),
    "rank": ("dca_rank", "Layers of a grant for new data.", RANK_BOUNDS),
    "mcs": ("dca_mcs", "MCS index of a grant for new data.", MCS_BOUNDS),
    "age_s": ("dca_channel_age_seconds", "Age of a granted user's estimate.", AGE_BOUNDS_S),
}
_POLICY_HISTOGRAMS = {
    "duration_s": (
        "dca_decision_duration_seconds",
        "Time spent on a decision, transport aside.",
        DURATION_BOUNDS_S,
    ),
    "size": ("dca_scheduled_users", "Users in a frame.", SIZE_BOUNDS),
    "length": (
        "dca_frame_length_channel_uses",
        "Length of a frame, pilots included.",
        LENGTH_BOUNDS,
    ),
}


def labelled(
    kind: _Kind, name: str, meaning: str, label: str, values: Mapping[str, float]
) -> Metric:
    family = kind(name, meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def policy_metrics(policies: list[str], counts: Table) -> Iterator[Metric]:
    decisions = CounterMetricFamily("dca_decisions", "Frames decided.", labels=["policy", "mode"])
    for policy, by_mode in zip(policies, counts["by_mode"].tolist(), strict=True):
        for mode, count in zip(Mode, by_mode, strict=True):
            decisions.add_metric([policy, mode.name.lower()], count)
    yield decisions
    yield from _by_policy(policies, counts, _POLICY_COUNTERS, _POLICY_HISTOGRAMS)


def slot_metrics(policies: list[str], counts: Table) -> Iterator[Metric]:
    grants = CounterMetricFamily("dca_grants", "Grants.", labels=["policy", "retransmission"])
    for policy, (first, again) in zip(policies, counts["by_retransmission"].tolist(), strict=True):
        grants.add_metric([policy, "false"], first)
        grants.add_metric([policy, "true"], again)
    yield grants
    yield from _by_policy(policies, counts, _SLOT_COUNTERS, _SLOT_HISTOGRAMS)


def _by_policy(
    policies: list[str],
    counts: Table,
    counters: Mapping[str, tuple[str, str]],
    histograms: Mapping[str, tuple[str, str, Floats]],
) -> Iterator[Metric]:
    for field, (name, meaning) in counters.items():
        totals = dict(zip(policies, counts[field].tolist(), strict=True))
        yield labelled(CounterMetricFamily, name, meaning, "policy", totals)
    for field, (name, meaning, bounds) in histograms.items():
        family = HistogramMetricFamily(name, meaning, labels=["policy"])
        names = [*map(str, bounds.tolist()), "+Inf"]
        for policy, histogram in zip(policies, counts[field], strict=True):
            buckets = zip(names, histogram[:-1].cumsum().tolist(), strict=True)
            family.add_metric([policy], list(buckets), histogram[-1])
        yield family


def cell_metrics(cells: dict[str, Table]) -> Iterator[Metric]:
    queues = {cell_id: users["queue_bits"] for cell_id, users in cells.items()}
    for name, meaning, values in (
        ("dca_cell_backlog_bits", "Sum of the queues", [q.sum() for q in queues.values()]),
        ("dca_cell_longest_queue_bits", "Longest", [q.max(initial=0) for q in queues.values()]),
        ("dca_cell_users", "Users", [len(q) for q in queues.values()]),
    ):
        by_cell = dict(zip(cells, values, strict=True))
        yield labelled(GaugeMetricFamily, name, f"{meaning}, as last reported.", "cell", by_cell)


def mobility_metrics(cells: dict[str, Table], counts: Table) -> Iterator[Metric]:
    backlog_bits = np.zeros(len(CLASS_NAMES))
    for users in cells.values():
        backlog_bits += np.bincount(users["mobility_class"], users["queue_bits"], len(CLASS_NAMES))

    def by_class(kind: _Kind, name: str, meaning: str, values: Floats) -> Metric:
        by_name = dict(zip(CLASS_NAMES, values, strict=True))
        return labelled(kind, name, meaning, "mobility", by_name)

    yield by_class(
        GaugeMetricFamily, "dca_mobility_backlog_bytes", "Listed cells' queues.", backlog_bits / 8
    )
    for state, meaning in (
        ("backlogged", "Time that users had data, summed."),
        ("scheduled", "The part of it that they were served."),
    ):
        for unit, name in (("uses", "user_channel_uses"), ("slots", "ue_slots")):
            time = counts[f"{state}_{unit}"].sum(0)
            yield by_class(CounterMetricFamily, f"dca_{state}_{name}", meaning, time)
