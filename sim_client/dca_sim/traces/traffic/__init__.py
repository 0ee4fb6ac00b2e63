"""Downlink arrivals from a packet capture or from a RAN stack's per-user log."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.traces.tables.headers import BITS, BITS_PER_S, SECONDS, Column
from dca_sim.traces.tables.sheet import Sheet
from dca_sim.traces.tables.text import FileError
from dca_sim.traces.timeline import close_gaps

_TIME = Column(("time", "timestamp", "frame.time_relative", "frame.time_epoch"), SECONDS, True)
_LENGTH = Column(("length", "frame.len", "packet size", "size", "len"), BITS)
_SOURCE = Column(("source", "ip.src", "src"))
_DESTINATION = Column(("destination", "ip.dst", "dst"))
_BITRATE = Column(("tx_brate downlink", "dl_brate", "dl_bitrate"), BITS_PER_S)
_BUFFER = Column(("dl_buffer", "dl_bs"), BITS)
_USER = Column(("imsi", "ue_id"))
_COLUMNS = (_TIME, _LENGTH, _SOURCE, _DESTINATION, _BITRATE, _BUFFER, _USER)


@dataclass(frozen=True)
class TrafficTrace:
    times_s: Floats  # rising, and below `duration_s`
    bits: Floats
    duration_s: float


def read_traffic(path: Path, downlink_source: str | None) -> tuple[list[TrafficTrace], list[str]]:
    """Return a trace for each user in the file, and what was assumed."""
    sheet = Sheet(path, _COLUMNS)
    if _LENGTH in sheet:
        traces = [_read_capture(sheet, downlink_source)]
    elif _BITRATE in sheet:
        traces = _read_ran_log(sheet)
    else:
        cause = "a capture needs a 'Length' column, and a RAN log a 'tx_brate downlink' column"
        raise FileError(path, cause)
    if not (traces := [trace for trace in traces if trace.bits.any()]):
        raise FileError(path, "it holds no downlink traffic")
    return traces, sheet.notes


def _amounts(sheet: Sheet, column: Column, default_scale: float) -> Floats:
    values = sheet.numbers(column, default_scale)
    sheet.check(column, values < 0, "0 or more")
    return values


def _read_capture(sheet: Sheet, downlink_source: str | None) -> TrafficTrace:
    sheet.skip_rows_without(_TIME, _LENGTH, *([_SOURCE] if _SOURCE in sheet else []))
    times_s, bits = sheet.seconds(_TIME), _amounts(sheet, _LENGTH, 8)
    order = np.argsort(times_s, kind="stable")
    if (span_s := float(times_s.max())) == 0:
        raise FileError(sheet.path, "every row has the same time")
    is_downlink, guess = np.ones(len(bits), bool), "every packet is downlink"
    if _SOURCE in sheet:
        flags, guess = _downlink(sheet, int(order[0]), downlink_source)
        is_downlink = np.array(flags)
    unit = "" if sheet.has_unit(_LENGTH) else ", lengths in bytes"
    sheet.notes.append(
        f"{sheet.path.name}: a capture of {span_s:,.4g} s{unit}; {guess} (--downlink-source): "
        f"{is_downlink.sum():,} of {len(bits):,} packets."
    )
    duration_s = span_s * len(bits) / (len(bits) - 1)  # one mean gap, before it starts over
    order = order[is_downlink[order]]
    return TrafficTrace(times_s[order], bits[order], duration_s)


def _downlink(sheet: Sheet, first_row: int, chosen_source: str | None) -> tuple[list[bool], str]:
    sources = sheet.texts(_SOURCE)
    senders = sorted(set(sources))
    if chosen_source is not None and chosen_source not in senders:
        cause = f"no packet comes from {chosen_source}; the sources are {', '.join(senders[:8])}"
        raise FileError(sheet.path, cause)
    if chosen_source is None and len(senders) == 1:
        chosen_source = senders[0]
    elif chosen_source is None and len(senders) == 2:
        # Volume cannot tell two hosts apart: a call may send more than it receives.
        gateways = [sender for sender in senders if sender.endswith(".250")]  # TRACTOR's testbed
        answerers = [sender for sender in senders if sender != sources[first_row]]
        chosen_source = (gateways if len(gateways) == 1 else answerers)[0]
    if chosen_source is not None:
        return [
            source == chosen_source for source in sources
        ], f"{chosen_source} sends the downlink"
    sheet.require(_DESTINATION)
    destinations = sheet.texts(_DESTINATION)
    device = Counter([sources[first_row], *sources, *destinations]).most_common(1)[0][0]
    return [to == device for to in destinations], f"the busiest host, {device}, gets the downlink"


def _read_ran_log(sheet: Sheet) -> list[TrafficTrace]:
    """What arrived between two rows is what was sent, plus the growth of the buffer."""
    sheet.skip_rows_without(_TIME, _BITRATE, *(c for c in (_BUFFER, _USER) if c in sheet))
    times_s, bits_per_s = sheet.seconds(_TIME), _amounts(sheet, _BITRATE, 1e6)
    buffer_bits = _amounts(sheet, _BUFFER, 8) if _BUFFER in sheet else np.zeros(len(times_s))
    owners = np.array(sheet.texts(_USER) if _USER in sheet else [""] * len(times_s))
    traces, gaps = [], 0
    for owner in dict.fromkeys(owners):
        rows = np.flatnonzero(owners == owner)
        timeline = close_gaps(sheet.path, times_s[rows])
        rows = rows[timeline.order]
        growth_bits = np.where(timeline.starts_run, 0, np.diff(buffer_bits[rows], prepend=0))
        # A running maximum, since clipping each row at zero would count a drained buffer twice.
        arrived = np.cumsum(bits_per_s[rows] * timeline.intervals_s + growth_bits)
        bits = np.diff(np.maximum.accumulate(np.maximum(arrived, 0)), prepend=0)
        traces.append(TrafficTrace(timeline.times_s, bits, timeline.duration_s))
        gaps += timeline.gaps
    unit = "" if sheet.has_unit(_BITRATE) else ", rates in Mbit/s"
    sheet.notes.append(
        f"{sheet.path.name}: a RAN log of {len(traces)} user(s){unit}; arrivals are the bits sent "
        f"plus the buffer's growth; {gaps} gap(s) between runs closed up."
    )
    return traces
