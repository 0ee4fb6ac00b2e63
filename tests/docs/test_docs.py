"""The manual's examples, run as they are printed."""

import json
import os
import re
import sys

import numpy as np
import pytest

from dca_sim.client import bytes_to_bits, cqi_to_snr_db
from dca_sim.scenarios import read_scenario
from tests.support import ROOT, run, tool

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.S)
    return [block for page in PAGES for block in pattern.findall(page.read_text())]


@pytest.mark.parametrize(
    "code", blocks("python"), ids=lambda code: code.split("\n")[-2].strip()[:30]
)
def test_a_python_example_runs_and_prints_what_it_says(server, code, capsys):
    exec(code.replace("127.0.0.1:50051", server.address), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


def test_the_call_from_the_shell(server):
    (command,) = (block for block in blocks("sh") if block.startswith("buf curl"))
    tool("buf")
    direct = os.environ | {"NO_PROXY": "127.0.0.1"}
    shown = run("sh", "-c", command.replace("127.0.0.1:50051", server.address), env=direct)
    assert json.loads(shown)["decision"]["userIds"] == [1, 2]


def test_the_example_scenario_loads(tmp_path):
    (tmp_path / "s.toml").write_text(blocks("toml")[0])
    assert read_scenario(str(tmp_path / "s.toml"), {})[0].user_count == 6


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_helpers_for_bytes_and_cqi():
    assert bytes_to_bits(np.array([2**31], np.uint32)).tolist() == [2**34]
    rates = np.log2(1 + 10 ** (cqi_to_snr_db([1, 14.5, 15], table=2) / 10))
    assert rates == pytest.approx([0.1523, (6.9141 + 7.4063) / 2, 7.4063])
    with pytest.raises(ValueError, match="a CQI is 16"):
        cqi_to_snr_db([3, 16])


def test_without_the_extra_the_flag_says_how_to_install_it():
    hide = "import sys; sys.modules['torch'] = None; from dca_sim.__main__ import main; main()"
    with pytest.raises(AssertionError, match=r"pip install 'dca-scheduler\[sionna\]'"):
        run(sys.executable, "-c", hide, "run", "mixed", "--phy", "sionna")
