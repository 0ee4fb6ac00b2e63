"""What is learnt of a channel from its soundings, and whom that makes worth sounding."""

from collections import Counter

import numpy as np
import pytest

from tests.cells import Host, beams, fading


def sounded(channels, spacing=5, **options):
    """Sound one UE with each channel in turn, at any scale and phase."""
    host, random = Host().join(1, antennas=channels[0].shape[-2]), np.random.default_rng(2)
    for channel in channels:
        host.sound(1, channel * fading(random, 1) * 10 ** random.uniform(-20, 20), **options)
        host.step(None, slots=spacing)
    return host


def test_how_fast_a_channel_changes_is_learnt_with_no_speed_given():
    paths, shifts = fading(np.random.default_rng(1), 40, 2, 16), np.cos(np.arange(40))
    found = []
    for cycles in (0, 0.02, 0.1, 0.9):  # of the Doppler shift, from one sounding to the next
        turns = np.exp(2j * np.pi * cycles * np.outer(range(20), shifts))
        found.append(sounded(np.tensordot(turns, paths, 1)).status()[1].freshness)
    assert found[0] > 0.99 > found[2] > 0.5 > 0.2 > found[3]
    assert found == sorted(found, reverse=True)


def test_a_fast_ue_in_line_of_sight_keeps_its_direction():
    host = Host().join(1, antennas=1, speed_kmh=200)
    for n in range(12):
        host.sound(1, beams(3, 1) * np.exp(2j * n))
        host.step(None, slots=5)
    assert host.status()[1].freshness > 0.95


def test_a_channel_that_changes_within_a_subband_is_trusted_less_but_a_delay_is_no_change():
    paths = fading(np.random.default_rng(1), 30, 1, 16)
    found = []
    for delays in (np.full(30, 0.2), np.linspace(0, 0.6, 30)):  # in cycles for each sample
        channel = np.tensordot(np.exp(-2j * np.pi * np.outer(range(26), delays)), paths, 1)
        found.append(sounded([channel] * 6, prbs_per_sample=2).status()[1].freshness)
    assert found[0] > 0.98 > 0.85 > found[1] > 0.6


@pytest.mark.parametrize("snr_db", [-10, None])
def test_an_srs_under_the_noise_still_gives_the_beam(snr_db):
    random, channel = np.random.default_rng(1), beams(5, 1)
    host = sounded(
        [channel + 10**0.5 * fading(random, 13, 1, 16) for _ in range(25)], snr_db=snr_db
    )
    assert np.mean(np.abs(channel @ host.step().grants[0].precoder) ** 2) > 0.85 * 16


def test_a_stale_ue_is_paired_on_its_covariance():
    host, random = Host().join(1, 10, antennas=2).join(2, 10, antennas=2), np.random.default_rng(1)
    for _ in range(10):
        for ue in (1, 2):
            host.sound(ue, fading(random, 13, 2, 3) @ beams(4 * ue, 3))
        host.step(None, slots=50)
    schedule = host.step(explain=True)
    assert (len(schedule.grants), max(each.freshness for each in schedule.ues) < 0.1) == (2, True)
    for grant in schedule.grants:
        assert np.sum(np.abs(beams(4 * (3 - grant.ue), 3) @ grant.precoder) ** 2) < 0.01


def soundings_of(host, channel_of, ports, rounds=150):
    asked = Counter()
    for _ in range(rounds):
        for ue in host.step(None, slots=5, srs_ports=ports).sound:
            asked[ue] += 1
            if (channel := channel_of(ue, host.slot)) is not None:
                host.sound(ue, channel, 20)
    return asked


def test_soundings_go_where_they_last_and_there_is_data():
    random, shifts = np.random.default_rng(1), np.cos(np.arange(30))
    paths, cycles = fading(random, 3, 30, 4, 16), (0.005, 0.4, 0.005)  # in each slot
    host = Host().join(0, antennas=4).join(1, antennas=4).join(2, bits=0, antennas=4)

    def channel_of(ue, slot):
        return np.tensordot(np.exp(2j * np.pi * cycles[ue] * slot * shifts), paths[ue], 1)

    asked = soundings_of(host, channel_of, 4)
    assert asked[0] > 1.5 * max(asked[1], asked[2])
    assert min(asked.values()) > 3


def test_ues_whose_srs_never_comes_take_little_of_it_and_the_others_still_share_prbs():
    host = Host(antennas=8)
    for ue in range(12):
        host.join(ue)
    asked = soundings_of(host, lambda ue, _: beams(ue, 1, 8) if ue < 8 else None, 4)
    assert 0 < sum(asked[ue] for ue in range(8, 12)) < asked.total() / 6
    assert max(len(host.answer_all(host.step()).grants) for _ in range(9)) >= 7


def test_a_change_of_srs_ports_keeps_the_csi_report():
    host = Host().join(1, antennas=4)
    host.record_csi(1, 0, cqi=10, precoder=beams(0, 4).T)
    first = host.step().grants[0]
    host.add_ue(1, antennas=4, srs_ports=1)
    assert host.step().grants[0].layers == first.layers == 4


def test_an_unavailable_ue_is_not_sounded_and_a_silent_one_ever_more_seldom():
    host = Host().join(1).join(2)
    assert host.step(unavailable=[1], srs_ports=8).sound == [2]
    assert soundings_of(host, lambda *_: None, 8)[2] < 20
