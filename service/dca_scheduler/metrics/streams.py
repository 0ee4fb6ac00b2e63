"""The metrics that only cell streams have."""

from collections.abc import Iterator, Mapping

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from dca_scheduler.cell import tables
from dca_scheduler.cell.engine import CellEngine
from dca_scheduler.kernels.jit import Table
from dca_scheduler.metrics.families import labelled

_STARVED_S = 1.0
# A name, its meaning, its tally, and how many of that make one.
_TOTALS = (
    ("dca_abandoned_blocks", "TBs that were given up.", tables.ABANDONED_BLOCKS, 1),
    ("dca_delivered_bytes", "Payload of acknowledged TBs.", tables.DELIVERED_BITS, 8),
    ("dca_unmet_guarantee_bytes", "By which guaranteed rates fell short.", tables.UNMET_BITS, 8),
)
_BY_RESULT = (
    (
        "dca_harq_feedback",
        "HARQ feedback, as the host reported it.",
        {
            "ack": tables.ACKS,
            "nack": tables.NACKS,
            "dtx": tables.DTXS,
            "not_sent": tables.NOT_SENTS,
        },
    ),
    (
        "dca_initial_transmissions",
        "First transmissions that got an answer. The share of NACKs is the initial BLER.",
        {"ack": tables.INITIAL_ACKS, "nack": tables.INITIAL_NACKS},
    ),
    (
        "dca_budgeted_blocks",
        "TBs of flows with a delay budget, once they have ended.",
        {"met": tables.BLOCKS_IN_BUDGET, "missed": tables.BLOCKS_OVER_BUDGET},
    ),
)


def tally_metrics(policies: list[str], counts: Table) -> Iterator[Metric]:
    tallies = dict(zip(policies, counts["tally"].tolist(), strict=True))
    for name, meaning, place, unit in _TOTALS:
        totals = {policy: tally[place] / unit for policy, tally in tallies.items()}
        yield labelled(CounterMetricFamily, name, meaning, "policy", totals)
    for name, meaning, places in _BY_RESULT:
        family = CounterMetricFamily(name, meaning, labels=["policy", "result"])
        for policy, tally in tallies.items():
            for result, place in places.items():
                family.add_metric([policy, result], tally[place])
        yield family


def stream_metrics(engines: Mapping[str, CellEngine]) -> Iterator[Metric]:
    """A cell may be deciding meanwhile, which puts a figure off by one slot at most."""
    meaning = "A slice's share of the PRBs, over about a second."
    shares = GaugeMetricFamily("dca_slice_share_ratio", meaning, labels=["cell", "slice"])
    starved: dict[str, float] = {}
    for cell_id, engine in engines.items():
        memory = engine.roster.memory
        for slice_id, share in memory.slices[["id", "mean_share"]].tolist():
            shares.add_metric([cell_id, str(slice_id)], share)
        silent_s = (memory.cell["slot"] - memory.ues["silent_since"]) * engine.settings.slot_s
        is_starved = (memory.ues["queue_bits"] > 0) & (silent_s > _STARVED_S)
        starved[cell_id] = float(is_starved.sum())
    yield shares
    meaning = "UEs that have had data, and no grant, for over a second."
    yield labelled(GaugeMetricFamily, "dca_cell_starved_ues", meaning, "cell", starved)
