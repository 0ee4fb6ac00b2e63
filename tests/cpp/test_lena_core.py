"""The 5G-LENA bridge's own logic, which needs no stack. The cases are in `lena_core.cc`."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.support import program, run, running, serving

pytestmark = pytest.mark.slow
CASES = re.findall(r"CASE\(([A-Z]\w+)\)", Path(__file__).with_name("lena_core.cc").read_text())


@pytest.mark.parametrize("case", sorted({*CASES} - {"OutlivesItsServer"}))
def test_the_bridge(server, case):
    assert run(program("lena_core"), case, server.address) == "passed\n"


def test_the_bridge_outlives_its_server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        serving("--warm-only", "cells") as server,
        running(program("lena_core"), "OutlivesItsServer", server.address, **pipes) as gnb,
    ):
        assert gnb.stdout.readline() == "kill it\n"
        server.process.kill()
        server.process.wait()
        assert gnb.communicate("\n")[0] == "passed\n"
