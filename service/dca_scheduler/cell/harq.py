"""HARQ processes. Every transport block ends once: acknowledged, abandoned, or never sent."""

import math

import numpy as np

from dca_scheduler.cell import buffers, deadlines, olla, served_rate
from dca_scheduler.cell.tables import (
    ABANDONED_BLOCKS,
    ACKS,
    BLOCKS_IN_BUDGET,
    BLOCKS_OVER_BUDGET,
    DELIVERED_BITS,
    INITIAL_ACKS,
    NEVER,
    Memory,
)
from dca_scheduler.kernels.jit import Ints, Record, Table, inner_loop, kernel
from dca_scheduler.slots.candidates import MISSING_SHARE

FREE, AWAITED, FAILED = range(3)  # a process; a failed TB waits for its retransmission
ACK, NACK, DTX, NOT_SENT = range(1, 5)  # as the contract numbers them
LAST_GRANT = NEVER  # in place of the slot that some feedback is about
NO_PROCESS = -1
_SMOOTHING = 0.1
_RESENT_STEP, _MOST_RETRANSMISSION_BLER = 0.05, 0.15  # tuning choices
_LONGEST_WAIT_S = 0.1  # for a slot that can hold a retransmission


@inner_loop
def free_process(memory: Memory, ue: int) -> int:
    """Take the one that has rested longest, so that late feedback seldom meets a new TB."""
    blocks, found = memory.blocks[ue], NO_PROCESS
    for process in range(len(blocks)):
        is_older = found == NO_PROCESS or blocks[process]["last_slot"] < blocks[found]["last_slot"]
        if blocks[process]["state"] == FREE and is_older:
            found = process
    return found


@inner_loop
def _release(memory: Memory, ue: int, block: Record) -> None:
    block["state"] = FREE
    memory.ues[ue]["blocks"] -= 1


@inner_loop
def _fail(memory: Memory, block: Record, result: int) -> None:
    if block["state"] == AWAITED:
        block["state"], block["failed_slot"] = FAILED, memory.cell[0]["slot"]
    if result == DTX and not block["is_size_known"]:
        block["missing_bits"] = block["tbs_bits"]  # the UE may have heard none of it
    block["result"] = result


@inner_loop
def _take_back(memory: Memory, ue: int, block: Record) -> None:
    """Undo the block's last transmission."""
    block["transmissions"] -= 1
    if block["transmissions"]:
        block["state"], block["last_slot"] = FAILED, block["previous_slot"]
        return
    served_rate.credit(memory, ue, -buffers.put_back(memory, ue, block))
    block["first_slot"] = NEVER
    _release(memory, ue, block)


@inner_loop
def _count_delivery(cell: Record, block: Record, slot: int) -> None:
    for bits in block["payload_bits"]:
        cell["tally"][DELIVERED_BITS] += bits
    if block["deadline"] < math.inf:
        cell["tally"][BLOCKS_IN_BUDGET if slot <= block["deadline"] else BLOCKS_OVER_BUDGET] += 1


@inner_loop
def _learn_combining(cell: Record, is_ack: bool) -> None:
    """Where retransmissions keep failing, the UEs gain less from soft combining than assumed."""
    moved = cell["resent_share"] + _RESENT_STEP * ((not is_ack) - _MOST_RETRANSMISSION_BLER)
    cell["resent_share"] = min(max(moved, 0.0), 1 - MISSING_SHARE)


@inner_loop
def _hear(memory: Memory, ue: int, block: Record, result: int, slot: int) -> None:
    """News of an earlier transmission of the same TB still tells what the UE has."""
    slot = block["last_slot"] if slot == LAST_GRANT else slot
    if block["state"] == FREE or not block["first_slot"] <= slot <= block["last_slot"]:
        return
    cell, is_of_last = memory.cell[0], slot == block["last_slot"]
    if result in (ACK, NACK) and slot == block["first_slot"]:
        cell["tally"][INITIAL_ACKS + result - ACK] += 1
        olla.learn(memory, ue, block, result == ACK)
    if result in (ACK, NACK):
        deadlines.note_round_trip(memory, cell["slot"] - slot)
        if is_of_last and block["transmissions"] == 2 and not block["is_size_known"]:
            surprise = (result == NACK) - cell["nack_share_after_dtx"]
            cell["nack_share_after_dtx"] += _SMOOTHING * surprise
        if is_of_last and block["state"] == AWAITED and block["is_size_known"]:
            _learn_combining(cell, result == ACK)
    if result == ACK:
        memory.ues[ue]["abandoned_in_a_row"] = 0
        _count_delivery(cell, block, slot)
        _release(memory, ue, block)
    elif result == NOT_SENT:
        if is_of_last and (block["state"] == AWAITED or block["result"] == DTX):
            _take_back(memory, ue, block)
    else:
        block["is_size_known"] |= result == NACK
        if is_of_last:
            _fail(memory, block, result)


@inner_loop
def hear_feedback(memory: Memory, entries: Table) -> None:
    for entry in entries:
        block = memory.blocks[entry["ue"], entry["process"]]
        memory.cell[0]["tally"][ACKS + entry["result"] - ACK] += 1
        _hear(memory, entry["ue"], block, entry["result"], entry["slot"])


@kernel
def expire(memory: Memory) -> Ints:
    """Time out feedback, and return the TBs that are given up, as rows of `HarqFeedback`."""
    cell, in_flight = memory.cell[0], 0
    for ue in range(len(memory.ues)):
        in_flight += memory.ues[ue]["blocks"]
    abandoned, count = np.empty((in_flight, 4), np.int64), 0
    for ue in range(len(memory.ues)):
        for process in range(memory.blocks.shape[1] if memory.ues[ue]["blocks"] else 0):
            block = memory.blocks[ue, process]
            is_overdue = cell["slot"] - block["last_slot"] > cell["feedback_timeout_slots"]
            if block["state"] == AWAITED and is_overdue:
                _fail(memory, block, DTX)
            is_spent = block["transmissions"] >= cell["max_transmissions"]
            is_stale = (cell["slot"] - block["failed_slot"]) * cell["slot_s"] > _LONGEST_WAIT_S
            if block["state"] == FAILED and (is_spent or is_stale):
                abandoned[count, 0], abandoned[count, 1] = memory.ues[ue]["id"], process
                abandoned[count, 2], abandoned[count, 3] = block["result"], block["last_slot"]
                count += 1
                memory.ues[ue]["abandoned_in_a_row"] += is_spent
                cell["tally"][BLOCKS_OVER_BUDGET] += block["deadline"] < math.inf
                _release(memory, ue, block)
    cell["tally"][ABANDONED_BLOCKS] = count
    return abandoned[:count]


@inner_loop
def send_new(memory: Memory, ue: int, block: Record, tbs_bits: int) -> None:
    block["tbs_bits"], block["missing_bits"] = tbs_bits, tbs_bits
    block["transmissions"] = block["is_size_known"] = 0
    block["first_slot"] = memory.ues[ue]["granted_slot"] = memory.cell[0]["slot"]
    memory.ues[ue]["blocks"] += 1
    served_rate.credit(memory, ue, buffers.fill(memory, ue, block))


@inner_loop
def transmit(memory: Memory, block: Record, expected_bits: float) -> None:
    """`expected_bits` is the information that this transmission should bring."""
    block["state"] = AWAITED
    block["previous_slot"], block["last_slot"] = block["last_slot"], memory.cell[0]["slot"]
    block["transmissions"] += 1
    block["missing_bits"] -= expected_bits
