"""`make fuzz TARGET=readers`: any file must be read, or refused with a clear error."""

import multiprocessing
import signal
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import atheris
import dpkt
import numpy as np

with atheris.instrument_imports(include=["dca_sim.traces", "dca_sim.scenarios", "dca.recording"]):
    from dca.recording import Recording, RecordingError
    from dca_sim.client._errors import SimError
    from dca_sim.scenarios import BUNDLED, read_scenario
    from dca_sim.traces import channels
    from dca_sim.traces.channels import Wishes, read_channel_rows
    from tests.sim.traces.files import FCD, NS2, READERS, SAMPLES, SAVED_AS, capture, gpx

from tests.fuzz.harness import fuzz
from tests.sim.traces.test_channels import CONTAINERS, TABLES
from tests.support import ROOT

ALL = [
    *READERS.values(),
    lambda path: read_scenario(str(path), {}),
    lambda path: read_channel_rows(path, Wishes()),
    lambda path: list(Recording(path)),
]
SCENARIO, MATRIX, RECORDING = range(len(READERS), len(ALL))


def exercise(data):
    """The first byte picks the reader."""
    if data:
        PATH.write_bytes(data[1:])
        with suppress(SimError, RecordingError):
            ALL[data[0] % len(ALL)](PATH)


def seeds():
    for number, kind in enumerate(READERS):
        for save in SAVED_AS.values():
            yield number, save(SAMPLES[kind])
    yield from ((SCENARIO, path.read_bytes()) for path in BUNDLED.values())
    for save in CONTAINERS.values():
        save(PATH, np.arange(12).reshape(3, 2, 2) + 1j)
        yield MATRIX, PATH.read_bytes()
    yield from ((MATRIX, table[:600].encode()) for table in TABLES.values())
    for writer in (dpkt.pcap.Writer, dpkt.pcapng.Writer):
        yield [*READERS].index("capture"), capture(writer, lambda frame: bytes(frame)[:60])
    yield from (([*READERS].index("drive"), text.encode()) for text in (gpx(), FCD, NS2))
    yield RECORDING, (ROOT / "tests/data/version-1.dcarec").read_bytes()


def read_apart(path, wishes):
    """A fork is as safe from a crash as the product's new process, and far quicker."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork"), allow_crashes) as reader:
        return reader.submit(channels.stored_rows, path, wishes).result()


def allow_crashes():
    for number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)


channels._read_apart = read_apart
with tempfile.TemporaryDirectory() as folder:
    PATH = Path(folder, "input")
    fuzz("readers", exercise, [bytes([number]) + content for number, content in seeds()])
