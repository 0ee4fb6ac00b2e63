"""The manual's examples, run as they are printed."""

import json
import os
import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from dca_sim.client import bytes_to_bits, cqi_to_snr_db
from dca_sim.scenarios import read_scenario
from tests.support import ROOT, run, tool

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HERE = Path(__file__)
# In backticks, a folder or a file of the project's kinds; anywhere, a page of the docs.
FILE = r"[\w.-]+\.(?:py|h|cc|md|yml|json|jsonl|proto)"
CITED = re.compile(rf"`(\w[\w/-]*/(?:{FILE})?|\w+\.py)`|\b(docs/\w+\.md)")


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.S)
    return [block for page in PAGES for block in pattern.findall(page.read_text())]


@pytest.mark.parametrize(
    "code", blocks("python"), ids=lambda code: code.split("\n")[-2].strip()[:30]
)
def test_a_python_example_runs_and_prints_what_it_says(server, code, capsys):
    exec(code.replace("127.0.0.1:50051", server.address), {})
    promised = re.findall(r"print\(.*\)  # (.*)", code)
    for line, promise in zip(capsys.readouterr().out.splitlines(), promised, strict=True):
        if promise.startswith("about "):
            assert int(line.split()[0]) == pytest.approx(int(promise.split()[1]), rel=0.1)
        else:
            assert line == promise


def test_the_host_of_stateless_slots(server):
    shown = run(sys.executable, ROOT / "examples/stateless_slots.py", server.address)
    assert shown == "0 bits are left, after 0 fallbacks\n"


def test_the_call_from_the_shell(server):
    (command,) = (block for block in blocks("sh") if block.startswith("buf curl"))
    tool("buf")
    direct = os.environ | {"NO_PROXY": "127.0.0.1"}
    shown = run("sh", "-c", command.replace("127.0.0.1:50051", server.address), env=direct)
    assert json.loads(shown)["decision"]["userIds"] == [1, 2]


def test_the_example_flows_load(tmp_path):
    (tmp_path / "s.toml").write_text("\n".join(blocks("toml")))
    assert read_scenario(str(tmp_path / "s.toml"), {})[0].user_count == 9


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_paths_that_docs_and_code_cite_exist():
    """A path may start at the top, or in the folder that the text is about."""
    folders = "benchmarks deploy docs examples proto service sim_client tests"
    files = [path for name in folders.split() for path in (ROOT / name, *(ROOT / name).rglob("*"))]
    known = "".join(f"{path.as_posix()}\n" for path in files)
    sources = [path for path in files if path.suffix in (".py", ".h", ".cc") and path != HERE]
    cited = [
        (text.name, path.rstrip("/"))
        for text in (*PAGES, *sources, ROOT / "Makefile", ROOT / "Dockerfile")
        for found in CITED.findall(text.read_text())
        for path in filter(None, found)
    ]
    known += "/edge.py\n"  # the reader writes it
    assert len(cited) > 30
    assert [(name, path) for name, path in cited if f"/{path}\n" not in known] == []


def test_the_helpers_for_bytes_and_cqi():
    assert bytes_to_bits(np.array([2**31], np.uint32)).tolist() == [2**34]
    rates = np.log2(1 + 10 ** (cqi_to_snr_db([1, 14.5, 15], table=2) / 10))
    assert rates == pytest.approx([0.1523, (6.9141 + 7.4063) / 2, 7.4063])
    with pytest.raises(ValueError, match="a CQI is 16"):
        cqi_to_snr_db([3, 16])


def test_without_sionna_the_flag_names_the_published_packages_of_the_extra():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    hide = "import sys; sys.modules['torch'] = None; from dca_sim.__main__ import main; main()"
    with pytest.raises(AssertionError, match=f"pip install torch '{extras['sionna'][0]}'"):
        run(sys.executable, "-c", hide, "run", "mixed", "--phy", "sionna")
