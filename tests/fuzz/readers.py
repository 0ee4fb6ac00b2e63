"""`make fuzz TARGET=readers`: any file must be read, or refused with a clear error."""

import io
import multiprocessing
import signal
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import atheris
import h5py
import numpy as np
import scipy.io

with atheris.instrument_imports(include=["dca_sim.traces", "dca_sim.scenarios", "dca.recording"]):
    from dca.recording import Recording, RecordingError
    from dca_sim.client._errors import SimError
    from dca_sim.scenarios import BUNDLED, read_scenario
    from dca_sim.traces.channels import containers, read_channel_rows
    from tests.sim.traces.files import READERS, SAMPLES, SAVED_AS

from tests.fuzz.harness import fuzz
from tests.support import ROOT

ALL = [
    *READERS.values(),
    lambda path: read_scenario(str(path), {}),
    read_channel_rows,
    lambda path: list(Recording(path)),
]
SCENARIO, MATRIX, RECORDING = range(len(READERS), len(ALL))


def exercise(data):
    """The first byte picks the reader."""
    if data:
        PATH.write_bytes(data[1:])
        with suppress(SimError, RecordingError):
            ALL[data[0] % len(ALL)](PATH)


def save_hdf5(file, matrix):
    with h5py.File(file, "w") as hdf5:
        hdf5["h"] = matrix


def seeds():
    for number, kind in enumerate(READERS):
        for save in SAVED_AS.values():
            yield number, save(SAMPLES[kind])
    yield from ((SCENARIO, path.read_bytes()) for path in BUNDLED.values())
    for save in (np.save, np.savez, save_hdf5, lambda f, h: scipy.io.savemat(f, {"h": h})):
        file = io.BytesIO()
        save(file, np.ones((3, 2), complex))
        yield MATRIX, file.getvalue()
    yield RECORDING, (ROOT / "tests/data/version-1.dcarec").read_bytes()


def read_apart(path, is_matlab, variable):
    """A fork is as safe from a crash as the product's new process, and far quicker."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork"), allow_crashes) as reader:
        return reader.submit(containers._read_mat_or_hdf5, path, is_matlab, variable).result()


def allow_crashes():
    for number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)


containers._read_apart = read_apart
with tempfile.TemporaryDirectory() as folder:
    PATH = Path(folder, "input")
    fuzz("readers", exercise, [bytes([number]) + content for number, content in seeds()])
