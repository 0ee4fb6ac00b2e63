import importlib.util
import sys

import pytest

from tests.support import ROOT, lacking, metric, run


@pytest.mark.slow
def test_sionna_carries_out_our_grants_and_agrees_that_they_help(server):
    importlib.util.find_spec("sionna") or lacking("Sionna")
    before, flags = (
        metric(server, "dca_slots_total"),
        ("--server", server.address, "--seconds", 0.1, "--ues", 6),
    )
    shown = run(sys.executable, ROOT / "examples/sionna/slots.py", *flags).splitlines()[1:]
    rows = {name: [*map(float, figures)] for name, *figures in map(str.split, shown)}
    assert metric(server, "dca_slots_total") - before >= 2 * 160
    assert rows["adaptive"][0] > 1.4 * rows["su-mimo"][0] > 60
    assert 5 < rows["adaptive"][2] < 25
