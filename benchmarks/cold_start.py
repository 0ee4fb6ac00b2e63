"""Starts from an empty cache, and the speed of kernels that were compiled for any CPU."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.harness import Row, busy_cells, figure_row, in_turn, interleaved_us, on_cores
from benchmarks.local_socket import exchange_at, on_the_wire, served_locally, slots_of_nr

_ROOT = Path(__file__).parents[1]
_TRIVIAL = ["-c", "import numba; numba.njit(lambda x: x + 1)(1)"]


def _cold_s(arguments: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        empty, started_s = os.environ | {"NUMBA_CACHE_DIR": folder}, time.perf_counter()
        subprocess.run([sys.executable, *arguments], env=empty, capture_output=True, check=True)
        return time.perf_counter() - started_s


def start_rows() -> Iterator[Row]:
    (call,) = re.findall(r"```python\n(.*?)```", (_ROOT / "README.md").read_text(), re.S)
    run = ["-m", "dca_sim", "run", "paper", "--uses"]
    starts = {
        "the README's library call": (["-c", call], 3),
        "`run paper --uses 500`": ([*run, "500"], 3),
        "`run paper --uses 5000`, which compiles": ([*run, "5000"], 1),
        "every kernel": (["-m", "dca_scheduler", "--compile-only"], 1),
    }
    with on_cores(1):
        for name, (arguments, times) in starts.items():
            pairs = [(_cold_s(arguments), _cold_s(_TRIVIAL)) for _ in range(times)]
            ours_s, floor_s = np.median(pairs, axis=0)
            measure = f"From an empty cache, {name}, over a trivial Numba function"
            yield figure_row(measure, ours_s / floor_s, f"{ours_s:.1f} over {floor_s:.1f} s")


def portable_rows() -> Iterator[Row]:
    """The image's kernels, over those for this very CPU."""
    targets: dict[str, dict[str, str]] = {"own": {}}
    targets |= {
        name: {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": ""}
        for name in ("x86-64-v3", "generic")
        if name == "generic" or " avx2 " in Path("/proc/cpuinfo").read_text()
    }
    with on_cores(1), ExitStack() as stack:
        paths = {}
        for name, variables in targets.items():
            with patch.dict(os.environ, variables):
                paths[name] = stack.enter_context(served_locally())[1]
        kinds = {"frame": on_the_wire(busy_cells("adaptive")), "slot": slots_of_nr(paths["own"])}
        subjects = {
            f"{name} {kind}": in_turn(exchange_at(stack, path), messages)
            for name, path in paths.items()
            for kind, messages in kinds.items()
        }
        us = {name: np.median(each) for name, each in interleaved_us(subjects, 30, 100).items()}
    for name in [*targets][1:]:
        frame, slot = (us[f"{name} {kind}"] / us[f"own {kind}"] for kind in kinds)
        measure = f"Local round trip with kernels for `{name}`, over those for this CPU"
        yield Row(measure, f"{frame:.2f} for a frame, {slot:.2f} for a slot")
