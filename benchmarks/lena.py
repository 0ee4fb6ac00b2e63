"""5G-LENA's `lena_cell` under our scheduler and under the stack's own, on the same drops."""

import json
import os
import subprocess
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, ratios_over
from dca_sim.connection.local_server import local_server

_CELL = Path(__file__).parents[1] / "build/cpp/lena_cell"
_SEEDS = range(1, 6)
_OURS = {"dca": "--scheduler=dca"}
_ALSO_WITHOUT_SRS = _OURS | {"dca with no SRS": "--srs=false"}


def _drops(pool: ThreadPoolExecutor, flags: str) -> Iterator[dict[str, float]]:
    commands = ([str(_CELL), "--json", f"--seed={seed}", *flags.split()] for seed in _SEEDS)
    return pool.map(lambda command: json.loads(subprocess.check_output(command)), commands)


def _rows(cell: str, flags: str, ours: Mapping[str, str]) -> Iterator[Row]:
    if not _CELL.exists():
        yield Row(f"5G-LENA, {cell}", "not run: see docs/5g-lena.md")
        return
    with (
        local_server("--warm-only=cells") as server,
        ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool,
    ):
        runs = {
            label: _drops(pool, f"--server={server.address} {flags} {own_flags}")
            for label, own_flags in {"pf": "--scheduler=pf", **ours}.items()
        }
        found = {label: [*drops] for label, drops in runs.items()}

    def figures(label: str, key: str) -> np.ndarray:
        return np.array([drop[key] for drop in found[label]])

    for label in ours:
        for key in ("fair_mbps", "throughput_mbps"):
            if not figures("pf", key).all():  # in a short run, a UE's TCP may never get going
                continue
            result = ratios_over(figures(label, key), figures("pf", key), "Mbit/s")
            yield Row(f"5G-LENA, {cell}: `{key}` of {label}, over pf", result)
    for key in sorted({"bler", "layers", "power_dbm", "calls_in_budget"} & {*found["pf"][0]}):
        means = (f"{label} {figures(label, key).mean():.4g}" for label in found)
        yield Row(f"5G-LENA, {cell}: `{key}`", ", ".join(means))


def downloads() -> Iterator[Row]:
    yield from _rows("16 UEs at 3 km/h", "--kmh=3", _ALSO_WITHOUT_SRS)
    yield from _rows("16 UEs at 30 km/h", "--kmh=30", _ALSO_WITHOUT_SRS)
    yield from _rows("one UE", "--ues=1", _ALSO_WITHOUT_SRS)


def tcp_and_calls() -> Iterator[Row]:
    yield from _rows("TCP beside calls", "--traffic=tcp --calls=8 --warmUp=0.3", _OURS)
