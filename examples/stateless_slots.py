"""A host of stateless slots: `python examples/stateless_slots.py [ADDRESS]`.

- Grants with the same `first_prb` are a group. Zero-force among them, at equal power, from the
  estimates that you recorded. A UE with no estimate is always alone.
- An estimate is the fading in the middle of the band, with a mean power of 1 for each antenna.
  The path loss goes into the reports' `snr_db`. Without `speed_kmh`, the speed is learnt.
- Ask nothing in an uplink slot, but call `start_slot` before you record its SRS, since ages count
  from there. Set `soundings` only in the slot before an SRS occasion.
- Give the tracker the slot's `numerology` and `mcs_table`, if they are not 1 and 2.
- A retransmission's `mcs` is a reserved index, which names only the modulation.
- Count the MAC and RLC headers in `queue_bits`. Signal the grant's `cdm_groups` in the DCI, or the
  UE works out another TBS.
- For `snr_db` from a CQI, call `cqi_to_snr_db` with the `table` and `in_slots=True`.
"""

import sys

import numpy as np

from dca_sim.client import SchedulerClient, SlotTracker

address = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051"
cell, slot = {"antennas": 4, "carrier_hz": 3.5e9}, {"prbs": 52, "symbols": 13, "soundings": 1}
queue_bits = {17: 4e5, 18: 4e5, 19: 4e5}
srs = dict(zip(queue_bits, 2 * np.eye(3, 4), strict=True))
tracker = SlotTracker(cell)
with SchedulerClient(address, cell, fallback=True) as client:
    client.wait_until_serving()
    for now in range(100):
        for block in tracker.start_slot(now):  # abandoned, so its data is yours again
            if block.user_id in queue_bits:  # or else the UE has left
                queue_bits[block.user_id] += block.payload_bits
        reports = tracker.reports(id=[*queue_bits], queue_bits=[*queue_bits.values()])
        decision = client.schedule_slot(slot, **reports)
        for sent in tracker.record_decision(decision):  # your PDSCH
            if not sent.retransmission:
                queue_bits[sent.user_id] = max(0, queue_bits[sent.user_id] - sent.tbs_bits)
            tracker.record_feedback(sent.user_id, sent.process, ack=now % 10 != 0, slot=now)
        for ue in decision.sound_user_ids:  # your SRS
            tracker.record_estimates([ue], [srs[ue]], pilot_snr_db=25)
print(f"{sum(queue_bits.values()):.0f} bits are left, after {client.fallbacks} fallbacks")
