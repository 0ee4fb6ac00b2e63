"""Plug-ins that put a server in a known state, so that no test has to race a clock.

`gated` searches for as long as its gate is shut. `tripwire`, once armed, sends its own server a
signal in the middle of a request.
"""

import os
from contextlib import contextmanager

import pytest

PLUGINS = """
import os, pathlib, time
from dca_scheduler import PolicyPlugin

HERE = pathlib.Path(__file__).parent

def gated(view):
    for _ in range(12_000):
        if not (HERE / "shut").exists():
            break
        time.sleep(0.01)
    return [view.queue_bits.argmax()]

def tripwire(view):
    try:
        number = int((HERE / "armed").rename(HERE / "tripped").read_text())
        os.kill(os.getpid(), number)
    except FileNotFoundError:
        pass
    return [view.queue_bits.argmax()]

GATED, TRIPWIRE = PolicyPlugin(gated), PolicyPlugin(tripwire)
"""


def install_plugins(site, module, source, points, group="policies"):
    (site / f"{module}.py").write_text(source)
    info = site / f"{module}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {module}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[dca_scheduler.{group}]\n{points}")


class Gates:
    def __init__(self, site):
        self._site = site
        install_plugins(site, "gates", PLUGINS, "gated = gates:GATED\ntripwire = gates:TRIPWIRE\n")

    @contextmanager
    def around(self, starting):
        """Enter a server's context with the plug-ins installed."""
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(self._site), prepend=os.pathsep)
            with starting as server:
                patch.undo()
                yield server

    @contextmanager
    def shut(self):
        (self._site / "shut").touch()
        try:
            yield
        finally:
            (self._site / "shut").unlink()

    def arm(self, signal_number):
        (self._site / "armed").write_text(str(int(signal_number)))
