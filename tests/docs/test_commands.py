"""The manual's commands, run as they are printed, but briefly."""

import re
import shlex
import signal
import subprocess

import numpy as np
import pytest

from tests.support import ROOT, SIM, eventually, free_address, running, samples, sim, sim_json

pytestmark = pytest.mark.slow
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# CI itself runs the make targets. The others need a tool, and have tests of their own.
ELSEWHERE = ("make ", ". .venv", "dca-scheduler &", "buf curl", "build/cpp/lena_cell")
ELSEWHERE += ("CMAKE_PREFIX_PATH=", "docker compose", "COMPOSE_PROFILES=")
BRIEFLY = {
    "run": ["--uses", "200"],
    "compare": ["--uses", "100", "--seeds", "1"],
    "load": ["--duration", "0.1"],
}


def commands_of(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(), re.S)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    return [line for line in lines if not line.startswith(ELSEWHERE)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Where a reader works: beside the examples, with files of their own."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for page in PAGES:
        saved = re.findall(r"Save this as `(.*?)`:\n\n```\w+\n(.*?)```", page.read_text(), re.S)
        for name, content in saved:
            (tmp_path / name).write_text(content)
    return tmp_path


def write_a_users_files():
    import dpkt
    from scipy.io import savemat

    savemat("my.mat", {"H": np.random.default_rng(0).normal(size=(300, 10, 2)) @ [1, 1j]})
    with open("my.pcap", "wb") as file:  # noqa: PTH123
        writer, udp = dpkt.pcap.Writer(file), dpkt.udp.UDP(sport=443, dport=50000)
        packet = dpkt.ip.IP(src=bytes([192, 0, 2, 1]), dst=bytes([10, 0, 0, 2]), p=17, data=udp)
        for second in range(9):
            writer.writepkt(dpkt.ethernet.Ethernet(data=packet), second)
    point = '<trkpt lat="48.000{0}" lon="11"><time>2024-05-01T10:00:0{0}Z</time></trkpt>'
    with open("my.gpx", "w") as file:  # noqa: PTH123
        file.write(f"<gpx><trk><trkseg>{''.join(map(point.format, range(9)))}</trkseg></trk></gpx>")


def run_until_interrupted(arguments):
    address = free_address()
    command = [*SIM, *arguments, "--metrics-listen", address]
    with running(*command, stdout=subprocess.PIPE) as process:

        def has_delivered():
            try:
                return any("delivered" in each.name and each.value for each in samples(address))
            except OSError:
                return False

        eventually(has_delivered)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0]


@pytest.mark.parametrize("page", [*filter(commands_of, PAGES)], ids=lambda page: page.name)
def test_a_pages_commands_run(server, folder, page):
    write_a_users_files()
    for line in commands_of(page):
        program, *arguments = shlex.split(line.replace("127.0.0.1:50051", server.address), True)
        if program == "printf":
            subprocess.run(line, shell=True, check=True)
            continue
        assert program == "dca-sim"
        if "--seconds" in arguments:
            del arguments[arguments.index("--seconds") : arguments.index("--seconds") + 2]
        if arguments[0] in ("run", "load", "ask", "replay"):
            arguments += ["--server", server.address]  # which spares the start of another
        if "--forever" in arguments:
            run_until_interrupted(arguments)
            continue
        arguments += BRIEFLY.get(arguments[0], [])
        if "--fail-over-us" in arguments:  # a busy machine must not fail it
            arguments += ["--fail-over-us", "1e8"]
        assert sim(*arguments).stdout


def test_the_wide_cell_is_one_of_100_mhz(server, folder):
    result = sim_json("run", "wide.toml", "--uses", 40, "--server", server.address)
    assert result["throughput_mbps"] / result["spectral_efficiency"] == pytest.approx(273 * 0.36)
