"""The UEs that could get a grant in this slot, and their layers: all that the search reads.

In a group that shares its PRBs, layer j of a UE of rank ν is expected to have

    SINR = offset · loss^(ν − 1) · p_j (beam_j z_j + spill_j) / (1 + Σ p_i leakage_i),

where p is a layer's share of the power, z_j is what zero-forcing leaves of its beam, and the sum
is over the group's other layers.
"""

from dca_scheduler.kernels.jit import Floats, Ints, inner_loop, record_of
from dca_scheduler.nr.mcs import EFFICIENCIES, MODULATION_ORDERS
from dca_scheduler.nr.tbs import HIGHEST_CODE_RATE, SMALLEST_TBS, bits_with_crcs
from dca_scheduler.slots.grid import Grid, data_res
from dca_scheduler.slots.link_adaptation import efficiency_at

MOST_LAYERS = 512
LEAST_WEIGHT = 1e-6  # beside the top one, so that PRBs left over go to any UE with data
MISSING_SHARE = 0.3  # of a failed TB's information: the UE keeps what it heard


class Candidates:
    """A column to a field, as a `record_of`. A UE's layers lie together, the strongest first."""

    ues: int
    row: Ints  # in the caller's own table
    weight: Floats
    pending_bits: Floats  # its buffer, or the information that its retransmission must bring
    ample_bits: Floats  # what it takes room for, where PRBs are left over
    retransmit_bits: Floats  # the TBS; 0: it is sent new data
    fewest_res: Floats  # that its retransmission needs over all its layers, beyond its code rate
    mcs_table: Ints
    max_mcs: Ints
    lone_rank: Ints  # when it has its PRBs to itself
    lone_sinr: Floats  # the same, with its OLLA offset
    offset: Floats  # the OLLA offset in a group, as a factor
    rank_loss: Floats  # what each further layer costs its receiver, as a factor
    first_layer: Ints
    max_rank: Ints  # in a group; 0: it cannot join one
    end_prb: Ints  # it hears only the PRBs before
    is_waiting: Ints  # for a place in some group
    is_open: Ints  # to the groups of the run that is being filled
    # For `packets`.
    packet_bits: Floats  # 0: it has none
    is_due: Ints
    has_bulk: Ints  # beside its packet
    may_underlay: Ints

    layers: int
    ue: Ints
    power: Floats  # only ratios matter
    beam_snr: Floats  # with the whole power and no other layer
    spill_snr: Floats  # what arrives wherever the beam points

    has_directions: int  # without, layers are as alike as independent channels are
    planned_layers: int  # the size that a group is expected to reach


CANDIDATES = record_of(Candidates, MOST_LAYERS)


@inner_loop
def top_efficiency(candidates: Candidates, ue: int) -> float:
    return float(EFFICIENCIES[candidates.mcs_table[ue], candidates.max_mcs[ue]])


@inner_loop
def lone_efficiency(candidates: Candidates, ue: int) -> float:
    """Return the bits that one RE brings a UE that is alone, over all its layers."""
    per_layer = min(efficiency_at(candidates.lone_sinr[ue]), top_efficiency(candidates, ue))
    return float(candidates.lone_rank[ue] * per_layer)


@inner_loop
def fewest_layers(grid: Grid, candidates: Candidates, ue: int, layout: int, prbs: int) -> float:
    """Return how many layers, at the least, hold the UE's TB at a code rate that it can decode."""
    order = MODULATION_ORDERS[candidates.mcs_table[ue], candidates.max_mcs[ue]]
    bits = bits_with_crcs(max(candidates.retransmit_bits[ue], SMALLEST_TBS))
    res = max(bits / (HIGHEST_CODE_RATE * order), candidates.fewest_res[ue])
    return float(res / (grid.res_per_prb[layout] * prbs))


@inner_loop
def lone_bits(grid: Grid, candidates: Candidates, ue: int, prbs: int) -> float:
    """Return the achievable bits of a UE that is alone, as far as it has any pending."""
    achievable_bits = lone_efficiency(candidates, ue) * data_res(grid, 0, prbs)
    return float(min(candidates.pending_bits[ue], achievable_bits))
