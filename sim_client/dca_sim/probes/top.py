"""A server's Prometheus page, read twice and turned into rates."""

import http.client
import math
import time
import urllib.request
from collections import defaultdict
from dataclasses import dataclass

from prometheus_client.parser import text_string_to_metric_families

from dca_sim.client._errors import SimError
from dca_sim.world.figures import ratio

_Key = tuple[str, frozenset[tuple[str, str]]]
_LONGEST_PAGE_BYTES = 2**24
_BUSIEST_CELLS = 5
_DECIDED = "dca_decision_duration_seconds_count"


@dataclass(frozen=True)
class Page:
    read_at_s: float
    values: dict[_Key, float]

    def by(self, label: str, name: str, **wanted: str) -> dict[str, float]:
        """Sum a metric by one label, over the series that have the wanted labels."""
        sums: dict[str, float] = defaultdict(float)
        for (own_name, labels), value in self.values.items():
            if own_name == name and labels >= wanted.items():
                sums[dict(labels).get(label, "")] += value
        return dict(sums)

    def total(self, name: str, **wanted: str) -> float:
        return sum(self.by("", name, **wanted).values())


@dataclass(frozen=True)
class PolicyActivity:
    decisions_per_s: float
    p50_us: float
    p99_us: float
    mean_users: float
    mean_frame_length: float
    pilot_overhead: float
    out_of_budget_share: float


@dataclass(frozen=True)
class SlotActivity:
    slots_per_s: float
    p50_us: float
    p99_us: float
    prb_utilization: float | None
    mean_layers: float | None  # of a group
    mean_mcs: float | None
    retransmission_share: float | None
    mean_age_ms: float | None
    mean_rank: float | None
    initial_bler: float | None  # this and the rest are known on cell streams alone
    delivered_mbps: float
    abandoned_per_s: float
    missed_budget_share: float | None


@dataclass(frozen=True)
class Activity:
    cells: int
    open_streams: int
    cell_streams: int
    cpu_share: float
    errors_per_s: float
    policies: dict[str, PolicyActivity]
    slot_policies: dict[str, SlotActivity]
    largest_backlogs_bits: dict[str, float]


def read_page(address: str) -> Page:
    url = address if address.startswith(("http://", "https://")) else f"http://{address}/metrics"
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            url, None, 5
        ) as page:
            text = page.read(_LONGEST_PAGE_BYTES).decode()
        values = {
            (sample.name, frozenset(sample.labels.items())): sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
        }
    except http.client.HTTPException:
        raise SimError(f"{address} does not speak HTTP; for the gRPC port, use --server") from None
    except (OSError, ValueError) as error:
        raise SimError(f"no metrics at {url}: {getattr(error, 'reason', error)}") from None
    if not (found := Page(time.monotonic(), values)).total("dca_build_info"):
        raise SimError(f"{url} is not a dca-scheduler's page")
    return found


def activity_between(before: Page, after: Page) -> Activity:
    seconds = after.read_at_s - before.read_at_s
    has_restarted = after.total(_DECIDED) < before.total(_DECIDED)
    earlier = {} if has_restarted else before.values
    rates = {key: (value - earlier.get(key, 0)) / seconds for key, value in after.values.items()}
    per_s, backlogs = Page(after.read_at_s, rates), after.by("cell", "dca_cell_backlog_bits")

    def busy(name: str) -> list[str]:
        return [policy for policy, rate in per_s.by("policy", name).items() if rate > 0]

    return Activity(
        cells=len(backlogs),
        open_streams=int(after.total("dca_open_streams")),
        cell_streams=int(after.total("dca_cell_streams")),
        cpu_share=per_s.total("process_cpu_seconds_total"),
        errors_per_s=per_s.total("dca_request_errors_total"),
        policies={
            policy: _policy_activity(per_s, policy) for policy in busy("dca_decisions_total")
        },
        slot_policies={policy: _slot_activity(per_s, policy) for policy in busy("dca_slots_total")},
        largest_backlogs_bits=dict(sorted(backlogs.items(), key=lambda c: -c[1])[:_BUSIEST_CELLS]),
    )


def _policy_activity(per_s: Page, policy: str) -> PolicyActivity:
    def rate(name: str) -> float:
        return per_s.total(name, policy=policy)

    decisions, uses = rate("dca_decisions_total"), rate("dca_frame_channel_uses_total")
    buckets = per_s.by("le", "dca_decision_duration_seconds_bucket", policy=policy)
    return PolicyActivity(
        decisions_per_s=decisions,
        p50_us=1e6 * _quantile(buckets, 0.5),
        p99_us=1e6 * _quantile(buckets, 0.99),
        mean_users=rate("dca_scheduled_users_sum") / decisions,
        mean_frame_length=uses / decisions,
        pilot_overhead=rate("dca_pilot_channel_uses_total") / uses,
        out_of_budget_share=rate("dca_search_budget_exhausted_total") / decisions,
    )


def _slot_activity(per_s: Page, policy: str) -> SlotActivity:
    def rate(name: str, **labels: str) -> float:
        return per_s.total(f"dca_{name}", policy=policy, **labels)

    def share(name: str, **labels: str) -> float | None:
        return ratio(rate(name, **labels), rate(name))

    def mean(histogram: str, scale: float = 1) -> float | None:
        return ratio(scale * rate(f"{histogram}_sum"), rate(f"{histogram}_count"))

    buckets = per_s.by("le", "dca_decision_duration_seconds_bucket", policy=policy)
    return SlotActivity(
        slots_per_s=rate("slots_total"),
        p50_us=1e6 * _quantile(buckets, 0.5),
        p99_us=1e6 * _quantile(buckets, 0.99),
        prb_utilization=ratio(rate("granted_prbs_total"), rate("offered_prbs_total")),
        mean_layers=mean("layers"),
        mean_mcs=mean("mcs"),
        retransmission_share=share("grants_total", retransmission="true"),
        mean_age_ms=mean("channel_age_seconds", 1e3),
        mean_rank=mean("rank"),
        initial_bler=share("initial_transmissions_total", result="nack"),
        delivered_mbps=8 * rate("delivered_bytes_total") / 1e6,
        abandoned_per_s=rate("abandoned_blocks_total"),
        missed_budget_share=share("budgeted_blocks_total", result="missed"),
    )


def _quantile(buckets: dict[str, float], share: float) -> float:
    """Interpolate within a bucket, as Prometheus does."""
    rank, lower, below = share * buckets["+Inf"], 0.0, 0.0
    for upper, count in sorted((float(bound), count) for bound, count in buckets.items()):
        if count >= rank and upper < math.inf:
            return lower + (upper - lower) * (rank - below) / (count - below)
        lower, below = (upper, count) if upper < math.inf else (lower, below)
    return lower
