"""The fair rate of cells like `nr` over SU-MIMO's, on Sionna's drops: half UMa and half UMi."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import Row
from dca_sim.experiments import slot_measures
from dca_sim.experiments.trials import Trial, run_trials
from dca_sim.scenarios.inputs import Inputs, read_inputs

DROPS, SECONDS = 8, 0.6
_SPEEDS_KMH = (3, 3, 3, 10, 10, 30, 30, 100)
SU_MIMO = {"policy.name": "su-mimo"}
_TYPE_1, _NO_SRS = {"carrier.csi_beams": "type-1"}, {"carrier.srs_ports": 0}
_IMPERFECT = {"channel.receiver": "mmse", "channel.calibration_errors": True}


class Case(NamedTuple):
    ues: int
    changes: Mapping[str, Any] = {}  # to the scenario
    everyone: Mapping[str, Any] = {}  # to its UEs


def on_sionna(drop: int) -> dict[str, Any]:
    channel = {"channel.fading": "sionna", "channel.environment": ("uma", "umi")[drop % 2]}
    return {**channel, "seed": drop, "uses": round(2000 * SECONDS)}


def drop_of(case: Case, drop: int, changes: Mapping[str, Any]) -> Inputs:
    """The UEs' SNRs are spread evenly, and their speeds and antennas are dealt out at random."""
    random = np.random.default_rng(drop)
    # Stepping through the speeds and the SNRs gives even a lone UE all kinds, over the drops.
    places = np.arange(case.ues) + drop * case.ues
    group = {
        "snr_db": (-5 + 25 * (np.arange(case.ues) + (0.618 * drop) % 1) / case.ues).tolist(),
        "speed_kmh": random.permutation(np.take(_SPEEDS_KMH, 3 * places, mode="wrap")).tolist(),
        "antennas": random.permutation(np.where(places % 6 == 5, 2, 4)).tolist(),
    }
    users = [group | dict(case.everyone)]
    return read_inputs("nr", {**on_sionna(drop), "users": users, **case.changes, **changes})


def _rows(cases: Mapping[str, tuple[Case, Mapping[str, Mapping[str, Any]]]]) -> Iterator[Row]:
    for name, (case, variants) in cases.items():
        trials = {
            label: [Trial(slot_measures.capacity, drop_of(case, n, changes)) for n in range(DROPS)]
            for label, changes in {"`su-mimo`": SU_MIMO, **variants}.items()
        }
        found = run_trials(trials, None, lambda _: None)
        figures = {
            label: np.array([(run["fair_mbps"], run["bler"]) for run in runs])
            for label, runs in found.items()
        }
        for label, (rates, blers) in ((label, each.T) for label, each in figures.items()):
            ratios = rates / figures["`su-mimo`"][:, 0]
            shown = f"{ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
            yield Row(
                f"{name}: {label}", f"{shown}; {rates.mean():.0f} Mbit/s, BLER {blers.mean():.1%}"
            )


def fair_rates() -> Iterator[Row]:
    usual: dict[str, Mapping[str, Any]] = {
        "`adaptive`": {},
        "`sus`": {"policy.name": "sus"},
        "`su-mimo`, Type I": SU_MIMO | _TYPE_1,
    }
    more: dict[str, Mapping[str, Any]] = {
        "`adaptive`, Type I": _TYPE_1,
        "`adaptive`, no SRS": _NO_SRS,
        "`adaptive`, no SRS, Type I": _NO_SRS | _TYPE_1,
        "`adaptive`, plain MMSE and calibration errors": _IMPERFECT,
    }
    return _rows(
        {f"{ues} UEs": (Case(ues), usual | more if ues == 12 else usual) for ues in (1, 4, 12, 48)}
    )


def hard_cells() -> Iterator[Row]:
    cases = {f"{ports} ports": Case(12, {"cell.antennas": ports}) for ports in (1, 2, 4, 8)} | {
        "64 ports": Case(12, {"cell.antennas": 64}),
        "All at 100 km/h": Case(12, {}, {"speed_kmh": 100}),
        "All at −5 dB": Case(12, {}, {"snr_db": -5}),
        "A delay spread of 1 µs": Case(12, {"channel.delay_spread_ns": 1000}),
    }
    return _rows({name: (case, {"`adaptive`": {}}) for name, case in cases.items()})
