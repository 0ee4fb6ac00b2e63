"""Real traffic in cells like `nr`, beside `su-mimo` under the same QoS rules, on Sionna's drops."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from benchmarks.handsets import DROPS, SU_MIMO, Case, drop_of, on_sionna
from benchmarks.harness import Row
from dca_sim.experiments import slot_measures
from dca_sim.experiments.trials import Trial, run_trials
from dca_sim.scenarios.inputs import Inputs, read_inputs

_POLICIES: dict[str, Mapping[str, Any]] = {"adaptive": {}, "su-mimo": SU_MIMO}
_FILES = {"traffic.kind": "ftp3", "traffic.packet_bits": 8e5, "uses": 2400}
_ROUGH = {"carrier.feedback_loss": 0.15, "carrier.ssb_slots": 4}


def _means(cells: Mapping[str, list[Inputs]], *names: str) -> dict[str, np.ndarray]:
    """Return for each cell [figure, drop]."""
    trials = {
        label: [Trial(slot_measures.qos, each) for each in drops] for label, drops in cells.items()
    }
    found = run_trials(trials, None, lambda _: None)
    return {
        label: np.array([[run[name] for run in found[label]] for name in names], float)
        for label in cells
    }


def _over(ours: np.ndarray, theirs: np.ndarray, unit: str) -> str:
    ratios = ours / theirs
    spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
    return f"{ratios.mean():.2f} ({spread}); {ours.mean():.1f} and {theirs.mean():.1f} {unit}"


def mixed() -> Iterator[Row]:
    cells = {
        label: [read_inputs("nr-qos", {**on_sionna(drop), **policy}) for drop in range(DROPS)]
        for label, policy in _POLICIES.items()
    }
    found = _means(cells, "download_fair_mbps", "within_budget", "least_guarantee_met")
    yield Row(
        "Mixed: the downloads' fair rate",
        _over(found["adaptive"][0], found["su-mimo"][0], "Mbit/s"),
    )
    for label, (_, within, met) in found.items():
        yield Row(
            f"Mixed, `{label}`: packets within budget",
            f"{within.mean():.2%}, {within.min():.2%} at worst",
        )
        yield Row(f"Mixed, `{label}`: the least of any guarantee", f"{met.min():.1%}")


def files() -> Iterator[Row]:
    cells = {
        f"{label} {mbps}": [
            drop_of(Case(48, _FILES), drop, {**policy, "traffic.load": mbps / 48})
            for drop in range(DROPS)
        ]
        for mbps in (25, 50)
        for label, policy in (_POLICIES | {"pf": {"policy.name": "pf"}}).items()
    }
    found = _means(cells, "mean_file_ms", "fifth_percentile_file_mbps")
    for mbps in (25, 50):
        ours, theirs = (found[f"{label} {mbps}"] for label in _POLICIES)
        yield Row(f"100 kB files at {mbps} Mbit/s: mean time", _over(ours[0], theirs[0], "ms"))
        plain = found[f"pf {mbps}"]
        yield Row("The same for `pf`, which favours no file", _over(plain[0], theirs[0], "ms"))
        yield Row("5th percentile of the files' rates", _over(ours[1], theirs[1], "Mbit/s"))


def rough_drop(drop: int, policy: Mapping[str, Any]) -> Inputs:
    """Every UE has measurement gaps, and a quarter of them a silent SRS."""
    (group,) = drop_of(Case(12), drop, {}).scenario.users
    ues = zip(group.speed_kmh, group.snr_db, group.antennas, strict=True)
    users = [
        {
            "speed_kmh": kmh,
            "snr_db": db,
            "antennas": count,
            "gap_ms": 6,
            "silent_srs": n % 4 == drop % 4,
        }
        for n, (kmh, db, count) in enumerate(ues)
    ]
    return drop_of(Case(12, _ROUGH), drop, {**policy, "users": users})


def rough() -> Iterator[Row]:
    cells = {
        label: [rough_drop(drop, policy) for drop in range(DROPS)]
        for label, policy in _POLICIES.items()
    }
    found = _means(cells, "download_fair_mbps")
    yield Row("Rough: the fair rate", _over(found["adaptive"][0], found["su-mimo"][0], "Mbit/s"))
