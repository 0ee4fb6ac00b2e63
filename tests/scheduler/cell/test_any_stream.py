"""Seeded streams of any configuration: every schedule is legal, and every TB ends exactly once."""

from collections import Counter, defaultdict

import numpy as np
import pytest

from dca_scheduler import CellScheduler
from dca_scheduler.slots.policies import SLOT_RULES
from tests.cells import Host, fading

_RESULTS, _CHANCES = ("ack", "nack", "dtx", "not-sent", None), (0.55, 0.2, 0.1, 0.05, 0.1)


class WildHost(Host):
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        pick = self.pick
        super().__init__(
            antennas=pick(1, 2, 3, 4, 8, 16, 32),
            prbs=pick(1, 2, 5, 11, 24, 51, 106),
            policy=pick("adaptive", "adaptive", "adaptive", *SLOT_RULES),
            numerology=pick(0, 1, 3),
            subband_prbs=pick(1, 2, 4, 4, 16, 300),
            max_layers=pick(None, None, 1, 3, 7),
            max_ues=pick(None, None, 1, 3),
            dmrs_type=pick(1, 2),
            dmrs_max_length=pick(1, 2, 2),
            dmrs_additional_position=pick(0, 1, 2, 3),
            x_overhead=pick(0, 0, 6, 18),
            harq_processes=pick(1, 4, 16, 32),
            max_transmissions=pick(1, 2, 4),
            feedback_timeout_slots=pick(3, 12, 40),
            target_bler=pick(1e-3, 0.1, 0.5),
            slices=pick([], [{"id": 1, "min_share": 0.6}, {"id": 2, "max_share": 0.3}]),
        )
        self.slot, self.ues, self.due = pick(0, 2**63), {}, defaultdict(list)
        self.reports, self.answers, self.seen = [], [], Counter()

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def promises(self):
        rates = self.pick(
            {}, {}, {"guaranteed_bps": self.pick(1, 1e7, 1e15)}, {"max_bps": self.pick(0, 1e6)}
        )
        return rates | {"delay_budget_ms": self.pick(None, None, 1e-3, 10, 100)}

    def change_roster(self):
        ue, pick = self.pick(*range(14)), self.pick
        if ue in self.ues and self.random.random() < 0.3:
            self.release_ue(ue)
            del self.ues[ue]
            return
        antennas, flows = (
            pick(1, 2, 3, 4),
            [{"id": n, "weight": pick(1, 9)} | self.promises() for n in range(pick(1, 3))],
        )
        settings = {
            "antennas": antennas,
            "srs_ports": pick(antennas, antennas, 1, 0),
            "flows": flows,
        }
        settings |= {"max_layers": pick(antennas, 1), "mcs_table": pick(1, 2)}
        settings |= {"max_mcs": pick(None, None, 0, 9), "speed_kmh": pick(None, 0, 500)}
        step = self.config["subband_prbs"]
        settings |= {"slice": pick(None, 1, 2), "max_prbs": pick(None, None, None, step, step + 17)}
        self.add_ue(ue, **settings)
        self.ues[ue] = settings, fading(self.random, antennas, self.config["antennas"])

    def tell_news(self, ue):
        (settings, channel), pick, config = self.ues[ue], self.pick, self.config
        slot = max(self.slot - pick(0, 3, 900), 0)
        self.record_buffer(ue, pick(0, 1, 300, 2e4, 1e6, 1e9, 1e18), pick(*settings["flows"])["id"])
        if pick(True, False):
            rank = pick(*range(1, min(channel.shape) + 1))
            subbands = pick(1, -(-config["prbs"] // config["subband_prbs"]))
            precoder = pick(None, fading(self.random, subbands, config["antennas"], rank))
            levels = {"snr_db": pick(None, -100, -9, 8, 25, 25, 100), "cqi": pick(None, 0, 7, 15)}
            self.record_csi(ue, slot, rank=pick(None, rank), precoder=precoder, **levels)
        step = pick(1, 2, 3, 8)
        samples = np.repeat(
            [channel[: settings["srs_ports"] or None]], -(-config["prbs"] // step), 0
        )
        samples = (samples + pick(0, 0, 3) * fading(self.random, *samples.shape)) * pick(
            1, 1, 0, 1e-30, 1e30
        )
        self.record_srs(
            ue, slot, samples, snr_db=pick(None, -100, 0, 30, 30, 100), prbs_per_sample=step
        )

    def run_slot(self):
        pick, prbs = self.pick, self.config["prbs"]
        for _ in range(8 if not self.reports else self.random.random() < 0.1):
            self.change_roster()
        for ue in self.ues:
            if self.random.random() < 0.2:
                self.tell_news(ue)
        symbols = pick(None, 12, 12, 12, 12, *range(15))
        room = {"first_symbol": pick(None, 0), "max_grants": pick(None, None, 0, 1, 3, 2**32 - 1)}
        room["reserved_prbs"] = self.random.integers(prbs, size=pick(0, 0, 0, 1, 4)).tolist()
        room |= {"unavailable": [pick(*range(14))], "srs_ports": pick(0, 3, 32)}
        self.finish_slot(symbols, pick(1, 1, 1, 1, 2, 30), **room)

    def finish_slot(self, symbols, slots, **room):
        for slot in [slot for slot in self.due if slot <= self.slot]:
            for feedback in self.due.pop(slot):
                self.record_feedback(*feedback)
        schedule = self.step(symbols, slots, **room)
        self.reports.append(self.report)
        self.answers.append(self.answer)
        self.seen["abandoned"] += len(schedule.abandoned)
        for grant in schedule.grants:
            self.seen["grants"] += 1
            if result := _RESULTS[self.random.choice(len(_RESULTS), p=_CHANCES)]:
                delay = 1 if result == "not-sent" else self.pick(1, 4, 4, 20)
                self.due[schedule.slot + delay].append(
                    (grant.ue, grant.process, result, schedule.slot)
                )


def run_stream(seed, slots):
    host = WildHost(seed)
    for _ in range(slots):
        host.run_slot()
    for ue, (settings, _) in host.ues.items():
        for flow in settings["flows"]:
            host.record_buffer(ue, 0, flow["id"])
    for _ in range(5):  # with no PDSCH, whatever is left must time out and be abandoned
        host.finish_slot(None, 500)
    assert not host.referee.blocks  # which has checked that none ended twice
    return host


@pytest.mark.parametrize("seeds", [range(n, n + 10) for n in range(0, 40, 10)], ids=str)
def test_no_schedule_is_illegal_and_every_block_ends_once(seeds):
    seen = sum((run_stream(seed, 150).seen for seed in seeds), Counter())
    assert seen["grants"] > 700
    assert seen["abandoned"] > 30


@pytest.mark.slow
def test_nor_in_many_more_streams():
    assert sum(run_stream(seed, 150).seen["grants"] for seed in range(40, 240)) > 15_000


def test_the_same_reports_get_the_same_answers():
    for seed in range(4):
        host, scheduler = run_stream(seed, 100), CellScheduler()
        for report, answer in zip(host.reports, host.answers, strict=True):
            again = scheduler.step(report)
            again.compute_ns = answer.compute_ns
            assert again == answer
