"""Real traffic in cells like `nr`, beside `su-mimo` under the same QoS rules, on Sionna's drops."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from benchmarks.handsets import DROPS, SU_MIMO, Case, drop_of, on_sionna
from benchmarks.harness import Row, ratios_over
from dca_sim.experiments import slot_measures
from dca_sim.experiments.measures import Figures
from dca_sim.experiments.trials import Trial, run_trials
from dca_sim.scenarios.inputs import Inputs, read_inputs
from dca_sim.slot_cell.emulation import SlotEmulation
from dca_sim.slot_cell.sent import SentSlot
from dca_sim.world.schedulers import SlotScheduler

_POLICIES: dict[str, Mapping[str, Any]] = {"adaptive": {}, "su-mimo": SU_MIMO}
_FILES = {"traffic.kind": "ftp3", "traffic.packet_bits": 8e5, "uses": 2400}
_ROUGH = {"carrier.feedback_loss": 0.15, "carrier.ssb_slots": 4}


def _figures(inputs: Inputs, scheduler: SlotScheduler) -> Figures:
    emulation, first_ue_slots = SlotEmulation(inputs, scheduler), list[int]()

    def watch(sent: SentSlot, _queues: object) -> None:
        first_ue_slots.extend(sent.number for grant in sent.grants if grant.user_id == 1)

    emulation.run([watch])
    qos = emulation.result().qos
    assert qos is not None
    longest_slots = np.diff([0, *first_ue_slots, inputs.scenario.uses]).max()
    return {name: getattr(qos, name) for name in slot_measures.QOS_FIGURES} | {
        "silence_ms": 1e3 * longest_slots / inputs.scenario.uses_per_s,
        "slice_share": qos.slice_shares.get("1"),
    }


def _means(cells: Mapping[str, list[Inputs]], *names: str) -> dict[str, np.ndarray]:
    """Return for each cell [figure, drop]."""
    trials = {label: [Trial(_figures, each) for each in drops] for label, drops in cells.items()}
    found = run_trials(trials, None, lambda _: None)
    return {
        label: np.array([[run[name] for run in found[label]] for name in names], float)
        for label in cells
    }


def mixed() -> Iterator[Row]:
    cells = {
        label: [read_inputs("nr-qos", {**on_sionna(drop), **policy}) for drop in range(DROPS)]
        for label, policy in _POLICIES.items()
    }
    found = _means(cells, "download_fair_mbps", "within_budget", "least_guarantee_met")
    yield Row(
        "Mixed: the downloads' fair rate",
        ratios_over(found["adaptive"][0], found["su-mimo"][0], "Mbit/s"),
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
        yield Row(
            f"100 kB files at {mbps} Mbit/s: mean time", ratios_over(ours[0], theirs[0], "ms")
        )
        plain = found[f"pf {mbps}"]
        yield Row(
            "The same for `pf`, which favours no file", ratios_over(plain[0], theirs[0], "ms")
        )
        yield Row("5th percentile of the files' rates", ratios_over(ours[1], theirs[1], "Mbit/s"))


def _ues_of(count: int, drop: int) -> list[dict[str, Any]]:
    (group,) = drop_of(Case(count), drop, {}).scenario.users
    ues = zip(group.speed_kmh, group.snr_db, group.antennas, strict=True)
    return [{"speed_kmh": kmh, "snr_db": db, "antennas": antennas} for kmh, db, antennas in ues]


def _drops(users: Callable[[int], list[Any]], changes: Mapping[str, Any]) -> list[Inputs]:
    return [
        read_inputs("nr", {**on_sionna(drop), **changes, "users": users(drop)})
        for drop in range(DROPS)
    ]


def rough() -> Iterator[Row]:
    def users(drop: int) -> list[Any]:
        ues = enumerate(_ues_of(12, drop))
        return [ue | {"gap_ms": 6, "silent_srs": n % 4 == drop % 4} for n, ue in ues]

    cells = {label: _drops(users, {**_ROUGH, **policy}) for label, policy in _POLICIES.items()}
    found = _means(cells, "download_fair_mbps")
    yield Row(
        "Rough: the fair rate", ratios_over(found["adaptive"][0], found["su-mimo"][0], "Mbit/s")
    )


def calls() -> Iterator[Row]:
    """Each call sends 40 bytes every 20 ms, and never pauses."""

    def users(mbps: float, drop: int) -> list[Any]:
        call = {"five_qi": 1, "traffic": {"kind": "periodic", "load": mbps, "packet_bits": 320}}
        return _ues_of(4, drop) + [ue | {"flows": [call]} for ue in _ues_of(100, drop)]

    cells = {str(mbps): _drops(partial(users, mbps), {}) for mbps in (0.016, 0.0)}
    beside, alone = _means(cells, "download_fair_mbps", "within_budget").values()
    yield Row(
        "4 downloads beside 100 calls, over alone", ratios_over(beside[0], alone[0], "Mbit/s")
    )
    yield Row("The calls' packets within budget", f"{beside[1].min():.2%} at worst")


def sharing() -> Iterator[Row]:
    def with_newcomers(drop: int) -> list[Any]:
        running, *others = np.roll(np.array(_ues_of(4, drop)), drop)
        files = {"traffic": {"kind": "ftp3", "load": 20, "packet_bits": 4e6}}
        return [running, *(ue | files for ue in others)]

    def sliced(count: int, drop: int, **changes: Any) -> list[Any]:
        ues = np.random.default_rng(drop).permutation(np.array(_ues_of(12, drop)))
        return [*(ue | {"slice": 1} | changes for ue in ues[:count]), *ues[count:]]

    idle = partial(sliced, 3, traffic={"kind": "poisson", "load": 0})
    cells = {
        "newcomers": _drops(with_newcomers, {}),
        "at least 60%": _drops(partial(sliced, 3), {"slices": [{"id": 1, "min_share": 0.6}]}),
        "at most 25%": _drops(partial(sliced, 9), {"slices": [{"id": 1, "max_share": 0.25}]}),
        "idle": _drops(idle, {"slices": [{"id": 1, "min_share": 0.9}]}),
        "plain": _drops(idle, {"slices": [{"id": 1}]}),
    }
    found = _means(cells, "silence_ms", "slice_share", "download_fair_mbps")
    yield Row("A download's longest silence as others start", f"{found['newcomers'][0].max()} ms")
    for bound in ("at least 60%", "at most 25%"):
        shares = found[bound][1]
        yield Row(f"A slice of {bound}", f"{shares.min():.1%} to {shares.max():.1%}")
    yield Row(
        "Beside an idle slice of 90%", ratios_over(found["idle"][2], found["plain"][2], "Mbit/s")
    )
