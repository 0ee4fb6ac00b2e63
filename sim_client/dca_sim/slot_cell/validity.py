"""The cell's own check that a slot's decision can be carried out."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dca_sim.client import Transmission
from dca_sim.client._transport import MCS_TABLES, TOP_MCS, SlotShape
from dca_sim.world.schedulers import SlotDecision

_HIGHEST_CODE_RATE = 0.95  # above it, a user may skip decoding


class _Report(NamedTuple):
    queue_bits: float
    retransmit_bits: int
    channel_age: float


def groups_of(grants: Iterable[Transmission]) -> list[list[Transmission]]:
    """Return the grants that share their blocks, from the lowest blocks up."""
    groups: dict[tuple[int, int], list[Transmission]] = {}
    for grant in grants:
        groups.setdefault((grant.first_prb, grant.prbs), []).append(grant)
    return [groups[blocks] for blocks in sorted(groups)]


def slot_fault(
    decision: SlotDecision, slot: SlotShape, max_layers: int, reports: Mapping[str, Any]
) -> str | None:
    """Say what is wrong, if anything. `reports` has the request's columns."""
    reported = (np.asarray(reports[name]).tolist() for name in _Report._fields)
    users = dict(zip(reports["id"], map(_Report, *reported), strict=True))
    columns = [getattr(decision.grants, name) for name in Transmission._fields[:-1]]
    ids, sounded = list(columns[0]), list(decision.sound_user_ids)
    if any(len(column) != len(ids) for column in columns):
        return "the grants' columns differ in length"
    for kind, chosen, most in (
        ("granted", ids, slot.max_grants * slot.has_room),
        ("sounded", sounded, slot.soundings),
    ):
        if len(chosen) > most or len(users.keys() & chosen) < len(chosen):
            return f"the {kind} users {chosen} are over {most}, not distinct, or were not reported"
    if slot.has_room and not ids:
        room_bits = slot.largest_tbs_bits(slot.prbs, slot.dmrs_positions)
        if any(each.queue_bits or 0 < each.retransmit_bits <= room_bits for each in users.values()):
            return "the slot is empty although a user has data"
    end = 0
    for group in groups_of(map(Transmission, *columns, [0] * len(ids))):
        first, prbs = group[0].first_prb, group[0].prbs
        is_in_steps = first % slot.prb_step == 0 and (
            prbs % slot.prb_step == 0 or first + prbs == slot.prbs
        )
        if not (end <= first < first + prbs <= slot.prbs and is_in_steps):
            return f"{prbs} blocks from {first} overlap others, pass the band or break its steps"
        end = first + prbs
        if fault := _group_fault(group, slot, max_layers, users):
            return fault
    return None


def _group_fault(
    group: list[Transmission], slot: SlotShape, max_layers: int, users: Mapping[int, _Report]
) -> str | None:
    single_ports = 4 if slot.dmrs_type == 1 else 6
    if len(group) > min(max_layers, 2 * single_ports):
        return f"{len(group)} layers are more than the cell or the DMRS can multiplex"
    if sorted(each.dmrs_port for each in group) != list(range(len(group))):
        return "the ports on shared blocks must be distinct, and count from 0"
    dmrs_symbols = slot.dmrs_positions * (1 + (len(group) > single_ports))
    fits = len(group) <= single_ports or 2 * dmrs_symbols <= slot.symbols
    if {each.dmrs_symbols for each in group} != {dmrs_symbols} or not fits:
        return f"{len(group)} layers take {dmrs_symbols} DMRS symbols of {slot.symbols}"
    for grant in group:
        user = users[grant.user_id]
        if len(group) > 1 and math.isnan(user.channel_age):
            return f"user {grant.user_id} shares its blocks, but has no estimate"
        if fault := _grant_fault(grant, slot, user):
            return f"user {grant.user_id} {fault}"
    return None


def _grant_fault(grant: Transmission, slot: SlotShape, user: _Report) -> str | None:
    is_reserved = grant.mcs > TOP_MCS[slot.mcs_table]
    if grant.mcs > 31 or is_reserved != grant.retransmission or not math.isfinite(grant.sinr_db):
        return f"has MCS {grant.mcs} and {grant.sinr_db} dB, which do not suit its grant"
    if not grant.retransmission:
        tbs_bits = slot.tbs_bits(grant.mcs, grant.prbs, grant.dmrs_symbols)
        if grant.tbs_bits != tbs_bits:
            return f"has a block of {grant.tbs_bits} bits, where TS 38.214 gives {tbs_bits}"
        return None if user.queue_bits > 0 else "has no data"
    if not 0 < grant.tbs_bits == user.retransmit_bits:
        return f"is sent {grant.tbs_bits} bits again, but awaits {user.retransmit_bits}"
    modulation_bits = MCS_TABLES[slot.mcs_table][grant.mcs].modulation_bits
    coded_bits = slot.elements(grant.prbs, grant.dmrs_symbols) * modulation_bits
    # The standard's own rounding takes the top MCS past that rate on some sizes of grant.
    room_bits = max(
        _HIGHEST_CODE_RATE * coded_bits,
        (grant.mcs == 31) * slot.largest_tbs_bits(grant.prbs, grant.dmrs_symbols),
    )
    return None if grant.tbs_bits <= room_bits else "has a retransmission too large for its blocks"
