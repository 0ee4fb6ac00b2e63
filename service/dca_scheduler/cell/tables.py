"""A cell's memory, as the tables that kernels take. Times are in slots, from the stream's first."""

from typing import NamedTuple

import numpy as np

from dca_scheduler.kernels.jit import Table, Vectors
from dca_scheduler.request import limits
from dca_scheduler.slots.beliefs import REST
from dca_scheduler.slots.reasons import REASONS

NEVER, NO_SLICE = -(2**60), -1
AGING_RATES = 28  # that `aging` chooses among
OLLA_FEATURES = 5
# What the metrics count of a report. The first four are HARQ feedback, in the contract's order.
ACKS, NACKS, DTXS, NOT_SENTS, INITIAL_ACKS, INITIAL_NACKS, DELIVERED_BITS = range(7)
DOWNLINK_SLOTS, OFFERED_PRBS, BLOCKS_IN_BUDGET, BLOCKS_OVER_BUDGET, UNMET_BITS = range(7, 12)
ABANDONED_BLOCKS, SOUNDINGS, TALLIES = range(12, 15)
_INT, _FLOAT = np.int64, np.float64

CELL = np.dtype(
    [
        ("slot", _INT),  # that is being scheduled
        ("slot_s", _FLOAT),
        ("prbs", _INT),
        ("subband_prbs", _INT),
        ("max_transmissions", _INT),
        ("feedback_timeout_slots", _INT),
        ("target_bler", _FLOAT),
        ("grouping", _INT),  # one of those in `slots.policies`
        ("by_plugin", _INT),
        ("by_served_rate", _INT),
        ("theta", _FLOAT),
        ("delay_target_slots", _FLOAT),  # infinite where there is none
        ("correlation_limit", _FLOAT),
        ("favours_transfers", _INT),
        ("margin_db", _FLOAT),  # on every SINR, for the target BLER
        ("round_trip_slots", _FLOAT),  # from a grant to its feedback
        ("nack_share_after_dtx", _FLOAT),  # of the answers to recent second transmissions
        ("resent_share", _FLOAT),  # of a NACKed TB's information, beyond the usual
        ("tally", _FLOAT, TALLIES),
        ("olla", _FLOAT, OLLA_FEATURES),  # what all UEs have in common
    ]
)
UE = np.dtype(
    [
        ("id", _INT),
        ("max_layers", _INT),
        ("srs_ports", _INT),
        ("mcs_table", _INT),
        ("max_mcs", _INT),
        ("end_prb", _INT),  # it hears the whole subbands before
        ("slice", _INT),  # a place among the slices
        ("flows", _INT),
        ("queue_bits", _FLOAT),  # of all its flows
        ("mobility_class", _INT),
        ("blocks", _INT),  # TBs that hold a HARQ process
        ("unavailable_slot", _INT),
        ("bulk_slot", _INT),  # the last in which it had more than a packet
        ("served_rate", _FLOAT),  # in bits per slot
        ("granted_slot", _INT),  # of its last new TB
        ("silent_since", _INT),  # its last grant, or when its buffers were last empty
        ("abandoned_in_a_row", _INT),
        ("missed_slots", _INT),  # for which it has had something due, and no grant
        # Since its buffers were last empty.
        ("is_newcomer", _INT),
        ("first_bits", _FLOAT),
        ("refilled_bits", _FLOAT),
        # In the slot that is being scheduled.
        ("report_offset", _FLOAT),  # OLLA's, as a factor
        ("lone_rate", _FLOAT),  # about the bits per slot that it would get with the cell to itself
        ("free_prbs", _INT),  # in the longest run that it hears
        ("sendable_bits", _FLOAT),  # of new data
        ("due_bits", _FLOAT),  # of packets, with what lies ahead of them in a grant
        ("deadline", _FLOAT),  # the nearest of those
        ("may_wait", _INT),  # it has only packets that are not due
        ("is_owed", _INT),  # by a guarantee
        ("packet_bits", _FLOAT),  # that it is to be sent apart from the search
        ("weight", _FLOAT),
        ("new_data_power", _FLOAT),  # of each layer; only ratios matter
        ("retransmission_power", _FLOAT),  # the same, unless a TB is being topped up
        ("priority", _FLOAT),  # a plug-in's; otherwise 1
        ("reason", _INT),  # one of `REASONS`
        ("failed_process", _INT),  # whose TB it would be sent again
        ("free_process", _INT),  # that would carry its new data
        ("follows_report", _INT),  # if it is sent alone
        ("reason_slots", _INT, len(REASONS)),  # since it joined
        # Its last CSI report.
        ("csi_slot", _INT),
        ("has_snr", _INT),
        ("has_cqi", _INT),
        ("reported_rank", _INT),
        ("reported_sinr", _FLOAT),  # of a layer, at that rank
        ("reported_subbands", _INT),  # of its precoder; 0: it has none
        # Link adaptation.
        ("olla", _FLOAT, OLLA_FEATURES),
        ("olla_updates", _INT, 2),  # on our own beams, and on the reported ones
        ("acks_in_a_row", _INT),
        ("drift", _FLOAT),  # of the recent BLER from its target
        ("search_bias_db", _FLOAT, 2),  # alone and paired: the final SINR over the search's
    ]
)
FLOW = np.dtype(
    [
        ("id", _INT),
        ("weight", _FLOAT),
        ("bits", _FLOAT),  # that wait for a first transmission
        ("waiting_since", _FLOAT),
        ("budget_slots", _FLOAT),  # infinite where there is none
        ("guaranteed_rate", _FLOAT),  # in bits per slot, as is the next
        ("max_rate", _FLOAT),
        ("deficit_slots", _FLOAT),  # by which its guarantee is behind
        ("allowance_bits", _FLOAT),  # that its maximum rate leaves
    ]
)
SLICE = np.dtype(
    [
        ("id", _INT),
        *((name, _FLOAT) for name in ("min_share", "max_share", "behind", "ahead")),
        ("share", _FLOAT),  # of this slot
        ("mean_share", _FLOAT),  # of about the last second's
        ("slots", _INT),  # that have entered that mean
        ("has_data", _INT),
    ]
)
BLOCK = np.dtype(
    [
        ("state", _INT),  # one of those in `harq`
        ("tbs_bits", _INT),
        ("payload_bits", np.float32, limits.FLOWS),
        ("missing_bits", _FLOAT),  # of information, as far as can be told
        ("layers", _INT),  # this and the next two are those of its first transmission
        ("prbs", _INT),
        ("res_per_prb", _INT),
        ("first_slot", _INT),
        ("last_slot", _INT),
        ("previous_slot", _INT),  # of the transmission before the last
        ("failed_slot", _INT),
        ("transmissions", _INT),
        ("result", _INT),  # the last that was heard
        ("is_size_known", _INT),  # by the UE, which has sent a NACK
        ("olla_features", _FLOAT, OLLA_FEATURES),  # all 0 once OLLA has learnt from it
        ("deadline", _FLOAT),  # the nearest of its data's
        ("is_packet", _INT),
        ("target_bler", _FLOAT),
        ("may_raise", _INT),  # whether an ACK shows that a higher MCS might have done
        ("may_lower", _INT),
    ]
)
TRACK = np.dtype(
    [
        ("srs_slot", _INT),
        ("soundings", _INT),
        ("asked_slot", _INT),
        ("unheard_since", _INT),  # the first request for an SRS since the last one came
        ("srs_confidence", _FLOAT),  # in its covariance, counted in clean samples
        ("beam_reports", _INT),
        ("noise", _FLOAT),  # of an entry of the last sounding's subband means
        ("neighbours", np.complex128),  # mean product of neighbouring samples
        ("signal", _FLOAT),  # their mean power, less the noise
        ("flatness", _FLOAT),  # the share of the power that a subband's mean holds
        ("aging_rate", _FLOAT),  # ω, in radians per slot
        ("misfit", _FLOAT, AGING_RATES),
        ("errors", _FLOAT, (REST + 1, 3)),  # of the value, across, and of the trend: shares of 1
    ]
)


class Memory(NamedTuple):
    """All but the first two start with an axis of UEs."""

    cell: Table  # one `CELL`
    slices: Table
    ues: Table
    flows: Table  # [UE, flow]
    blocks: Table  # [UE, HARQ process]
    tracks: Table
    beliefs: Table  # this and the next two are those of `slots.beliefs.Beliefs`
    eigenbeams: Vectors
    estimates: Vectors
    soundings: Vectors  # the last one: [UE, subband and then sounded antenna, antenna]
    covariances: Vectors  # [UE, from SRS or from reports, antenna, antenna]
    reported_beams: Vectors  # [UE, subband, layer, antenna]


Arrays = tuple[Table, ...]  # a `Memory` as a plain tuple, which Numba takes in faster
