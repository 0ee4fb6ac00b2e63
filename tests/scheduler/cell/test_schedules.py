"""Pairing, ranks, precoders and PRBs, from planted channels."""

import numpy as np
import pytest

from dca_sim.slot_cell.stream.receivers import layer_sinr
from tests.cells import FULL, Host, beams, fading


def true_sinr_db(grant, grants, channel, snr_db):
    """On the first subband, as the emulator's receiver has it."""
    heard = {each.ue: channel @ each.precoder[0] * 10 ** (snr_db / 20) for each in grants}
    own = heard.pop(grant.ue)
    return 10 * np.log10(layer_sinr(own, np.hstack([0 * own, *heard.values()]))).mean()


def test_twelve_layers_reach_their_ues_at_the_sinr_that_is_predicted():
    host, channels = Host(antennas=32), fading(np.random.default_rng(1), 4, 4, 32)
    for ue, channel in enumerate(channels):
        host.join(ue, channel=channel, speed_kmh=0)
    grants = host.step().grants
    assert (len(grants), sum(grant.layers for grant in grants)) == (4, 12)
    for grant in grants:
        found_db = true_sinr_db(grant, grants, channels[grant.ue], 20)
        assert found_db == pytest.approx(grant.sinr_db, abs=1.5)
        assert found_db > 20


def test_twins_take_turns_and_the_rank_is_the_channels():
    host = (
        Host().join(1, channel=beams(0, 2)[[0, 1, 0, 1]]).join(2, channel=beams(0, 2), antennas=2)
    )
    for _ in range(6):
        assert sum(grant.layers for grant in host.answer_all(host.step()).grants) == 2
    rates = [each.served_bps for each in host.status().values()]
    assert min(rates) > max(rates) / 2


@pytest.mark.parametrize(
    ("config", "room", "ues", "layers"),
    [
        ({}, {}, None, 12),
        ({"dmrs_type": 1}, {}, None, 8),
        ({"dmrs_max_length": 1}, {}, None, 6),
        ({"dmrs_additional_position": 2}, {}, None, 6),
        ({"max_layers": 5}, {}, None, 5),
        ({"max_ues": 2}, {}, 2, 4),
        ({}, {"max_grants": 3}, 3, 6),
        ({"policy": "su-mimo"}, {}, 1, 1),
        ({}, {"symbols": 2}, 0, 0),
    ],
)
def test_the_limits_on_a_group(config, room, ues, layers):
    host = Host(**config)
    for ue in range(8):
        host.join(ue, 30, channel=beams(2 * ue, 2), speed_kmh=0)
    grants = host.step(**room).grants
    assert sum(grant.layers for grant in grants) == layers
    assert ues in (None, len(grants))


@pytest.mark.parametrize("policy", ["adaptive", "su-mimo"])
def test_a_cqi_alone_gives_the_mcs_of_its_efficiency(policy):
    for cqi, mcs in {3: 3, 6: 9, 9: 15, 12: 21, 15: 27}.items():
        assert Host(policy=policy).join(1, None, cqi=cqi).step().grants[0].mcs == mcs


def test_su_mimo_sends_the_reported_precoder_of_each_subband_and_sounds_nobody():
    precoder = np.linalg.qr(fading(np.random.default_rng(1), 13, 16, 3))[0]
    host = Host(policy="su-mimo").join(1, antennas=4, channel=beams(0, 4))
    host.record_csi(1, 0, cqi=9, precoder=7 * precoder)
    schedule = host.step(srs_ports=8)
    np.testing.assert_allclose(schedule.grants[0].precoder, precoder / 3**0.5, atol=1e-4)
    assert (schedule.grants[0].mcs, schedule.sound) == (15, [])


def test_with_no_srs_ues_are_paired_on_their_reported_beams():
    host = Host()
    for ue in range(4):
        host.join(ue, 10, antennas=4, srs_ports=0)
        host.record_csi(ue, 0, cqi=12, precoder=beams(2 * ue, 2).T)
    schedule = host.step(srs_ports=32)
    assert (len(schedule.grants), schedule.sound) == (4, [])
    for grant in schedule.grants:
        along = np.abs(beams(2 * grant.ue, 2).conj() @ grant.precoder[0]) ** 2 / 16
        assert along.sum() > 0.95 * np.sum(np.abs(grant.precoder[0]) ** 2)


def test_reserved_prbs_and_an_unavailable_ue_are_left_alone_and_the_rest_is_used():
    host = Host(prbs=50).join(1).join(2).join(3)
    grants = host.step(reserved_prbs=range(17, 35), unavailable=[2]).grants
    assert {grant.ue for grant in grants} == {1, 3}
    assert sorted((grant.first_prb, grant.prbs) for grant in grants) == [(0, 16), (36, 14)]


def test_short_buffers_lie_side_by_side():
    host = Host(policy="su-mimo")
    for ue in range(5):
        host.join(ue, bits=2000)
    assert [grant.tbs_bits >= 2000 for grant in host.step().grants] == [True] * 5


def test_a_flows_weight_sets_its_share():
    host = Host().join(1, flows=[{"weight": 3}]).join(2)
    served = [host.answer_all(host.step()).grants[0].ue for _ in range(900)]
    assert served[-400:].count(1) == pytest.approx(300, abs=25)


def test_a_download_that_starts_does_not_silence_a_running_one():
    host = Host().join(1, 40).join(2, 40, bits=0)
    for _ in range(900):
        host.answer_all(host.step())
    host.record_buffer(2, FULL)
    served = "".join(str(host.answer_all(host.step()).grants[0].ue) for _ in range(200))
    assert "2" * 50 not in served
    assert 70 < served.count("1") <= 100
