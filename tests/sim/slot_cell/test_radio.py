"""The emulated handset: its receiver, codebook, CSI and BLER curves, and its channels."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j0

from dca_sim.client._transport import MCS_TABLES
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.slot_cell.stream.codebook import type_1
from dca_sim.slot_cell.stream.csi import csi_report
from dca_sim.slot_cell.stream.decoding import block_error_rate, information_of
from dca_sim.slot_cell.stream.receivers import layer_sinr
from dca_sim.world.channels.panel import Panel
from dca_sim.world.channels.wideband import WidebandChannels
from tests.cells import emulate, fading
from tests.support import lacking


def test_irc_rejects_another_ues_layer_and_plain_mmse_does_not():
    own, other = np.array([[10.0], [10]]), np.array([[100.0], [0]])
    assert layer_sinr(own) == pytest.approx([200])
    assert layer_sinr(own, other) == pytest.approx([100], rel=0.001)
    assert layer_sinr(own, other, has_irc=False) == pytest.approx([200 / (1 + 5000)])


@pytest.mark.parametrize(
    ("panel", "counts"),
    [
        (Panel(1, 1, True), (4, 2)),
        (Panel(1, 2, True), (32, 32, 16, 16)),
        (Panel(2, 2, True), (256, 512, 384, 384)),
        (Panel(2, 8, True), (1024, 2048, 1024, 1024)),
    ],
)
def test_the_codebook_has_the_standards_size_and_orthogonal_layers(panel, counts):
    for rank, count in enumerate(counts, 1):
        precoders = np.concatenate(type_1(panel, rank).precoders)
        grams = precoders.conj().swapaxes(1, 2) @ precoders
        assert len(np.unique(precoders.round(6), axis=0)) == count
        assert np.allclose(grams, np.eye(rank) / rank)


def test_a_report_finds_a_planted_codeword_and_unquantized_beams_do_no_worse():
    panel = Panel(2, 8, True)
    planted = type_1(panel, 2).precoders[77, 3]
    report = csi_report(np.repeat([10 * planted.conj().T], 26, 0), 52, 2, panel)
    assert (report.rank, report.cqi) == (2, 9)  # 14 dB on each layer
    assert np.linalg.norm(planted.conj().T @ report.precoder) == pytest.approx(0.5**0.5)
    channel = np.repeat([fading(np.random.default_rng(1), 4, 32)], 26, 0)
    coarse, fine = (csi_report(channel, 52, 2, each) for each in (panel, None))
    assert fine.rank * fine.cqi > coarse.rank * coarse.cqi


def bler(sinr_db, mcs, tbs_bits, transmissions=1):
    res = np.array([transmissions * tbs_bits / mcs.efficiency])
    information = information_of(np.array([[10 ** (sinr_db / 10)]]), res, mcs.modulation_bits)
    return block_error_rate(information, tbs_bits)


def threshold_db(mcs, tbs_bits, share=0.1, transmissions=1):
    return brentq(lambda sinr_db: bler(sinr_db, mcs, tbs_bits, transmissions) - share, -30, 40)


def test_a_short_blocks_curve_is_less_steep_and_combining_gains():
    mcs = MCS_TABLES[2][3]
    short, long = (
        threshold_db(mcs, bits, 0.01) - threshold_db(mcs, bits, 0.5) for bits in (200, 8000)
    )
    assert short > 1 > 0.3 > long
    assert 3 < threshold_db(mcs, 8000) - threshold_db(mcs, 8000, transmissions=2) < 4.5


@pytest.mark.slow
def test_the_bler_curves_are_near_sionnas_link_level_ones():
    try:
        import sionna
    except ImportError:
        lacking("Sionna")
    errors_db = []
    for table in (1, 2):
        path = Path(sionna.__file__).parent / f"sys/bler_tables/PDSCH_table{table}.json"
        for mcs, curve in json.loads(path.read_text())["category"]["1"]["index"][str(table)][
            "MCS"
        ].items():
            rates = curve["CBS"]["2000"]["BLER"]
            if min(rates) < 0.5:
                after = int(np.argmax(np.array(rates) < 0.5))
                theirs_db = np.interp(
                    -0.5,
                    -np.array(rates[after - 1 : after + 1]),
                    curve["SNR_db"][after - 1 : after + 1],
                )
                errors_db.append(threshold_db(MCS_TABLES[table][int(mcs)], 2000, 0.5) - theirs_db)
    assert len(errors_db) > 45
    assert abs(np.mean(errors_db)) < 0.3
    assert np.max(np.abs(errors_db)) < 1.3  # their curves have a point every 1.7 dB


def channels_of(changes, frequencies_hz=(0, 720e3), ues=40):
    group = {"count": ues, "speed_kmh": 30, "antennas": 4}
    inputs = read_inputs("nr", {"users": [group], "uses": 50, "cell.antennas": 8} | changes)
    return inputs, WidebandChannels(inputs, [4] * ues, np.array(frequencies_hz))


def likeness(one, other):
    return np.abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)


@pytest.mark.parametrize(
    "model", ["clustered", "correlated", pytest.param("sionna", marks=pytest.mark.slow)]
)
def test_channels_have_unit_power_and_change_within_a_subband_and_in_time(model):
    if model == "sionna":
        pytest.importorskip("sionna")
    found = []
    for spread_ns in (10, 1000):
        _, channels = channels_of({"channel.fading": model, "channel.delay_spread_ns": spread_ns})
        before = np.array([channels.of(ue) for ue in range(40)])
        found.append(np.mean([likeness(*each) for each in before]))
    assert np.mean(np.abs(before) ** 2) == pytest.approx(1, rel=0.2)
    assert found[0] > 0.99 > 0.8 > found[1]
    channels.end_slot(np.ones(40))  # an eighth of a wavelength
    kept = np.mean([likeness(before[ue], channels.of(ue)) for ue in range(40)])
    assert j0(np.pi / 4) - 0.03 < kept < 0.98


@pytest.mark.parametrize(
    ("order", "axes"),
    [((0, 1, 2, 3), []), ((3, 2, 0, 1), ["subcarrier", "antenna", "user", "ue antenna"])],
    ids=["DeepMIMO's layout", "named axes"],
)
def test_a_ue_starts_at_a_files_matrix_with_its_receive_axis_and_its_subcarriers(
    tmp_path, order, axes
):
    taps = np.zeros((5, 4, 16, 64), complex)
    taps[..., :3] = fading(np.random.default_rng(1), 5, 4, 16, 3) * [4, 1, 1]
    measured = np.fft.fft(taps)
    np.save(tmp_path / "h.npy", measured.transpose(order))
    changes = {"channel.file": tmp_path / "h.npy", "channel.axes": axes}
    inputs, channels = channels_of(changes, np.arange(64) * 52 * 360e3 / 64, 5)
    assert "is UE antennas" in inputs.notes[0]
    assert inputs.scenario.cell.antennas == 16
    for ue in range(5):
        assert max(likeness(channels.of(ue).transpose(1, 2, 0), each) for each in measured) > 0.999
    users = {"users": [{"speed_kmh": [3, 3, 3], "antennas": [4, 2, 1]}], "uses": 80}
    assert emulate(changes | users).mean_layers > 3
