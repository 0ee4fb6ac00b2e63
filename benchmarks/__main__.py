"""`python -m benchmarks [NAME ...]` prints a Markdown table. It needs Linux, to pin cores."""

import os
import sys

for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

from benchmarks import (  # noqa: E402
    cell_streams,
    cold_start,
    handsets,
    kernels,
    lena,
    local_socket,
    traffic,
    transport,
)
from dca_sim.connection.local_server import local_server  # noqa: E402

GROUPS = {
    "one-core": lambda: transport.round_trips(cores=1, rounds=60),
    "two-cores": lambda: transport.round_trips(cores=2, rounds=40),
    "local": local_socket.round_trips,
    "slot-sizes": local_socket.slot_sizes,
    "paced": local_socket.paced_slots,
    "cell-stream": cell_streams.round_trips,
    "cell-client": cell_streams.client_time,
    "cell-sizes": cell_streams.sizes,
    "cell-pace": cell_streams.paced,
    "cell-neighbours": cell_streams.neighbours,
    "cold": cold_start.start_rows,
    "portable": cold_start.portable_rows,
    "estimates": transport.estimate_rows,
    "sionna": kernels.sionna_rows,
    "gap": kernels.gap_rows,
    "scaling": kernels.scaling_rows,
    "handsets": handsets.fair_rates,
    "hard-cells": handsets.hard_cells,
    "mixed": traffic.mixed,
    "files": traffic.files,
    "rough": traffic.rough,
    "calls": traffic.calls,
    "sharing": traffic.sharing,
    "lena": lena.downloads,
    "lena-tcp": lena.tcp_and_calls,
    "memory": transport.memory_and_start,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(GROUPS):
        sys.exit(f"there is no benchmark {min(unknown)!r}, only {', '.join(GROUPS)}")
    with local_server():  # fills the kernel cache
        print("| Measure | Result |\n| --- | --- |")
    for name in names or GROUPS:
        for row in GROUPS[name]():
            print(f"| {row.measure} | {row.result} |", flush=True)


if __name__ == "__main__":  # and not in a worker process
    main(sys.argv[1:])
