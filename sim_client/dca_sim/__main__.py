"""The `dca-sim` command."""

import os
import signal
import sys

# These are read when their libraries load. BLAS threads make small matrices many times slower.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
os.environ.setdefault("GRPC_VERBOSITY", "NONE")


def main() -> None:
    # Both clean up. SIGINT is set too, since a shell starts background jobs with it ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        from dca_sim.cli.app import run_command

        sys.exit(run_command())
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
