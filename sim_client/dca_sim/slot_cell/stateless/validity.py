"""The cell's own check that a slot's decision can be carried out."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dca_sim.client import Transmission
from dca_sim.client._slots.tracker import GRANT_COLUMNS
from dca_sim.client._transport import TOP_MCS, Allocation, SlotShape
from dca_sim.world.schedulers import SlotDecision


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
    columns = [getattr(decision.grants, name) for name in GRANT_COLUMNS]
    ids, sounded = list(columns[0]), list(decision.sound_user_ids)
    cdm_groups = decision.grants.cdm_groups
    if any(len(column) != len(ids) for column in columns):
        return "the grants' columns differ in length"
    for kind, chosen, most in (
        ("granted", ids, slot.max_grants * slot.has_room),
        ("sounded", sounded, slot.soundings),
    ):
        if len(chosen) > most or len(users.keys() & chosen) < len(chosen):
            return f"the {kind} users {chosen} are over {most}, not distinct, or were not reported"
    if slot.has_room and not ids:
        whole = slot.allocation(slot.prbs)
        sizes = [each.retransmit_bits for each in users.values() if each.retransmit_bits]
        fits = any(whole.holds(31, size) for size in sizes)
        if fits or any(each.queue_bits for each in users.values()):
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
        _, needed = slot.dmrs_for(len(group)) or (0, 0)
        if cdm_groups and {cdm_groups[ids.index(each.user_id)] for each in group} != {needed}:
            return f"{len(group)} layers leave {needed} CDM groups without data"
    return None


def _group_fault(
    group: list[Transmission], slot: SlotShape, max_layers: int, users: Mapping[int, _Report]
) -> str | None:
    dmrs = slot.dmrs_for(len(group))
    if dmrs is None or len(group) > max_layers:
        return f"{len(group)} layers are more than the cell or the DMRS can multiplex"
    if sorted(each.dmrs_port for each in group) != list(range(len(group))):
        return "the ports on shared blocks must be distinct, and count from 0"
    if {each.dmrs_symbols for each in group} != {dmrs[0]}:
        return f"{len(group)} layers take {dmrs[0]} DMRS symbols of {slot.symbols}"
    for grant in group:
        user = users[grant.user_id]
        if len(group) > 1 and math.isnan(user.channel_age):
            return f"user {grant.user_id} shares its blocks, but has no estimate"
        if fault := _grant_fault(grant, slot.allocation(grant.prbs, len(group)), user):
            return f"user {grant.user_id} {fault}"
    return None


def _grant_fault(grant: Transmission, allocation: Allocation, user: _Report) -> str | None:
    is_reserved = grant.mcs > TOP_MCS[allocation.mcs_table]
    if grant.mcs > 31 or is_reserved != grant.retransmission or not math.isfinite(grant.sinr_db):
        return f"has MCS {grant.mcs} and {grant.sinr_db} dB, which do not suit its grant"
    if grant.retransmission:
        if not 0 < grant.tbs_bits == user.retransmit_bits:
            return f"is sent {grant.tbs_bits} bits again, but awaits {user.retransmit_bits}"
    elif grant.tbs_bits != (tbs_bits := allocation.tbs_bits(grant.mcs)):
        return f"has a block of {grant.tbs_bits} bits, where TS 38.214 gives {tbs_bits}"
    elif not user.queue_bits > 0:
        return "has no data"
    return None if allocation.holds(grant.mcs, grant.tbs_bits) else "has a code rate over 0.95"
