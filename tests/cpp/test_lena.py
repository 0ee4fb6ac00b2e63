"""The bridge inside 5G-LENA. No registry has the stack, so without it these skip, in CI too."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import numpy as np
import pytest

from dca.v1 import cell_pb2_grpc
from dca_sim.client._cell.schedules import rows_of
from dca_sim.client._connection.channels import open_channel
from tests.support import ROOT, eventually, free_address, metric, run, running, serving

CELL = ROOT / "build/cpp/lena_cell"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CELL.exists(), reason="5G-LENA is not installed: docs/5g-lena.md"),
]
SHORT = ("--json", "--ues=8", "--seconds=0.1", "--warmUp=0.1")
SELDOM_CSI = "--ns3::NrGnbPhy::CsiRsPeriodicity=40"  # the UEs' codebook search is slow


def cell(address, *flags):
    return json.loads(run(CELL, f"--server={address}", *SHORT, SELDOM_CSI, *flags))


class Shuffler(cell_pb2_grpc.CellServiceServicer):
    """On each subband it hands every beam on to a later layer, so the power stays the same."""

    def __init__(self, stub):
        self._stub, self._config = stub, None

    def _noting_config(self, reports):
        for report in reports:
            self._config = report.config if report.HasField("config") else self._config
            yield report

    def Run(self, reports, _context):
        for answer in self._stub.Run(self._noting_config(reports)):
            grants, step = rows_of(answer, self._config).grants, self._config.subband_prbs
            precoders = [grant.precoder.copy() for grant in grants]
            for prb in range(0, self._config.prbs, step):
                beams = [
                    beam
                    for grant, precoder in zip(grants, precoders, strict=True)
                    if grant.first_prb <= prb < grant.first_prb + grant.prbs
                    for beam in precoder[(prb - grant.first_prb) // step].T
                ]
                for beam, another in zip(beams, np.roll(beams, 2, axis=0), strict=True):
                    beam[:] = another
            answer.pdsch.precoders = b"".join(precoder.tobytes() for precoder in precoders)
            yield answer


@contextmanager
def shuffling(address):
    with open_channel(address, None) as channel:
        proxy, shuffler = (
            grpc.server(ThreadPoolExecutor(1)),
            Shuffler(cell_pb2_grpc.CellServiceStub(channel)),
        )
        cell_pb2_grpc.add_CellServiceServicer_to_server(shuffler, proxy)
        port = proxy.add_insecure_port("127.0.0.1:0")
        proxy.start()
        try:
            yield f"127.0.0.1:{port}"
        finally:
            proxy.stop(0).wait()


def test_the_gain_comes_from_the_precoders_at_the_power_of_pf(server):
    ours, theirs = cell(server.address), cell(server.address, "--scheduler=pf")
    with shuffling(server.address) as address:
        shuffled = cell(address)
    assert ours["fair_mbps"] > 1.3 * theirs["fair_mbps"]
    assert shuffled["throughput_mbps"] < 0.3 * ours["throughput_mbps"]
    assert ours["layers"] > 2 * theirs["layers"]
    for key in ("power_dbm", "peak_power_dbm"):
        assert ours[key] == pytest.approx(theirs[key], abs=0.01) == shuffled[key]


def test_tcp_gains_too_and_calls_keep_their_budget(server):
    flags = ("--traffic=tcp", "--calls=4", "--warmUp=0.25", "--seconds=0.2")
    ours, theirs = cell(server.address, *flags), cell(server.address, *flags, "--scheduler=pf")
    assert ours["fair_mbps"] > 1.3 * theirs["fair_mbps"]
    assert ours["calls_in_budget"] > 0.98


def test_two_cells_share_a_server_and_outlive_it():
    flags = ("--cells=2", "--ues=3", "--seconds=0.2", "--warmUp=0.15")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with (
        serving("--warm-only", "cells") as server,
        running(CELL, f"--server={server.address}", *SHORT, SELDOM_CSI, *flags, **pipes) as gnbs,
    ):
        eventually(lambda: metric(server, "dca_slots_total") > 100)
        assert metric(server, "dca_cell_streams") == 2
        server.process.kill()
        shown, log = gnbs.communicate()
    result = json.loads(shown)
    assert (gnbs.returncode, log.count("does not answer")) == (0, 2)
    assert result["fallbacks"] > 2 * 320  # all that is measured
    assert min(result["ue_mbps"]) > 1


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--ns3::NrMacSchedulerNs3::FixedMcsDl=true", "FixedMcsDl cannot work"),
        ("--ns3::NrMacSchedulerDca::PrecoderPrbs=1", "PrecoderPrbs must be 2 or 4"),
        ("--ns3::NrMacSchedulerDca::Policy=qqs", "one that fills slots"),
        ("--ns3::NrHelper::PmSearchMethod=ns3::NrPmSearchIdeal", "this PmSearchMethod"),
        ("--ns3::NrGnbMac::NumHarqProcess=64", "harq_processes is 64"),
    ],
)
def test_a_setting_that_cannot_work_is_named(server, flag, cause):
    with pytest.raises(AssertionError, match=f"NrMacSchedulerDca: .*{cause}"):
        cell(server.address, "--ues=1", flag)


def test_a_ues_rank_limit_holds(server):
    assert cell(server.address, "--ues=1", "--ns3::NrPmSearch::RankLimit=1")["layers"] == 1


def test_the_run_names_a_server_that_is_not_there():
    with pytest.raises(AssertionError, match="no scheduler answers at"):
        cell(free_address(), "--ns3::NrMacSchedulerDca::Timeout=0.1s")


@pytest.mark.parametrize(
    "flag",
    [
        "--ns3::NrGnbMac::NumRbPerRbg=4",
        "--ns3::NrMacSchedulerNs3::EnableHarqReTx=false --ns3::NrRlcUm::ReorderingTimer=1ms",
        "--uePorts=4",
    ],
)
def test_other_settings_work(server, flag):
    assert min(cell(server.address, "--ues=2", *flag.split())["ue_mbps"]) > 20
