"""A capture as Wireshark or tshark exports it."""

import re

import numpy as np

from dca_sim.traces.tables.headers import BITS, SECONDS, Column
from dca_sim.traces.tables.sheet import Sheet
from dca_sim.traces.tables.text import FileError
from dca_sim.traces.traffic.downlink import Packets

TIME = Column(
    "time",
    ("time", "timestamp", "frame.time_relative", "frame.time_epoch", "frame.time", "_ws.col.time"),
    SECONDS,
    True,
)
LENGTH = Column(
    "length", ("length", "frame.len", "packet size", "size", "len", "_ws.col.length"), BITS
)
_ENDS = (("source", "src"), ("destination", "dst"))
_ADDRESS_NAMES: tuple[str, ...] = ("{0}", "ip.{1}", "{1}", "_ws.col.{0}", "_ws.col.def_{1}")
_ADDRESS_NAMES += ("{0} ip", "{0} address", "{0} addr", "{1} ip", "{1} address", "{1} addr")
_SOURCE, _DESTINATION = (Column(e[0], (*(n.format(*e) for n in _ADDRESS_NAMES),)) for e in _ENDS)
_IN_IPV6 = {c: Column(f"{c.key}_ipv6", (f"ipv6.{c.names[2]}",)) for c in (_SOURCE, _DESTINATION)}
_INFO = Column("info", ("info", "_ws.col.info"), is_aside=True)
_PORTS = [
    [
        Column(f"{end}_port", names, is_aside=True)
        for names in (
            (f"{end} port", f"{brief} port", f"{brief[0]}port", f"tcp.{brief}port"),
            (f"udp.{brief}port",),
        )
    ]
    for end, brief in _ENDS
]
COLUMNS = (TIME, LENGTH, _SOURCE, _DESTINATION, *_IN_IPV6.values(), _INFO, *_PORTS[0], *_PORTS[1])
_LIKE_AN_ADDRESS = re.compile(r"src|source|addr|from|sender|dir|host|(?<![a-z])ip", re.IGNORECASE)
# As in "443 → 50412", whose arrow a code page may have garbled, or "https(443) > 50412".
_PORTS_IN_INFO = re.compile(
    r"\b(\d{1,5})\)? +(?:->|>|\?|\\u2192|[^\s\x00-\x7f]{1,3}) +(?:[\w-]{1,20}\()?(\d{1,5})\b"
)


def read_packets(sheet: Sheet) -> tuple[Packets, list[str]]:
    packets, times = Packets(), []
    has_sources = _SOURCE in sheet or _IN_IPV6[_SOURCE] in sheet
    needed = [_SOURCE] * (_SOURCE in sheet and _IN_IPV6[_SOURCE] not in sheet)
    for _ in sheet.blocks():
        sheet.skip_rows_without(TIME, LENGTH, *needed, may_be_all=True)
        if not sheet.lines:
            continue
        times.append(sheet.times(TIME))
        sheet.check(LENGTH, (bits := sheet.numbers(LENGTH, 8)) < 0, "0 or more")
        packets.bits.frombytes(bits.tobytes())
        if has_sources:
            ends = _addresses(sheet, _SOURCE), _addresses(sheet, _DESTINATION)
            for flow in zip(*ends, *_ports(sheet), strict=True):
                packets.add_flow(*flow)
    if not times:
        raise FileError(sheet.path, "no row under the header is complete")
    packets.times_s = sheet.since_first(TIME, np.concatenate(times, 1))
    if len(steps_s := np.diff(packets.times_s[:1000])) > 9 and 0.25 < np.mean(steps_s < 0) < 0.75:
        sheet.doubt("its times are in no order, as if they were gaps. See --column time=HEADER")
    if not has_sources and any(map(_LIKE_AN_ADDRESS.search, sheet.unused_headers())):
        sheet.doubt("every packet is taken as downlink. Name senders with --column source=HEADER")
    unit = [f"{sheet.path.name}: lengths read as bytes."] * (sheet.scale_of(LENGTH) is None)
    return packets, sheet.notes + unit


def _addresses(sheet: Sheet, column: Column) -> list[str]:
    texts = [sheet.texts(each) for each in (column, _IN_IPV6[column]) if each in sheet]
    return [*map("".join, zip(*texts, strict=True))] or [""] * len(sheet.lines)


def _ports(sheet: Sheet) -> list[list[int]]:
    ports = np.zeros((2, len(sheet.lines)))
    if _INFO in sheet:
        found = (_PORTS_IN_INFO.search(cell, 0, 120) for cell in sheet.texts(_INFO))
        ports[:] = np.transpose([(int(f[1]), int(f[2])) if f else (0, 0) for f in found])
    for end, columns in zip(ports, _PORTS, strict=True):
        for column in filter(sheet.__contains__, columns):
            np.fmax(end, sheet.numbers(column), out=end)
    return list(ports.clip(0, 2**16).astype(int).tolist())
