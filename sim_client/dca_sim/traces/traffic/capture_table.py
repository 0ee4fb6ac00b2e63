"""A capture as Wireshark or tshark exports it."""

import re
from itertools import repeat

import numpy as np

from dca_sim.traces.tables.headers import BITS, SECONDS, Column
from dca_sim.traces.tables.sheet import Sheet
from dca_sim.traces.tables.text import FileError
from dca_sim.traces.traffic.downlink import Packets

TIME = Column(
    "time", ("time", "timestamp", "frame.time_relative", "frame.time_epoch"), SECONDS, True
)
LENGTH = Column("length", ("length", "frame.len", "packet size", "size", "len"), BITS)
_SOURCE = Column("source", ("source", "ip.src", "src", "ipv6.src", "source ip", "src ip"))
_DESTINATION = Column(
    "destination", ("destination", "ip.dst", "dst", "ipv6.dst", "destination ip", "dst ip")
)
_INFO = Column("info", ("info", "_ws.col.info"), is_aside=True)
_PORTS = [
    [
        Column(f"{end}_port", names, is_aside=True)
        for names in (
            (f"{end} port", f"{brief} port", f"{brief[0]}port", f"tcp.{brief}port"),
            (f"udp.{brief}port",),
        )
    ]
    for end, brief in (("source", "src"), ("destination", "dst"))
]
COLUMNS = (TIME, LENGTH, _SOURCE, _DESTINATION, _INFO, *_PORTS[0], *_PORTS[1])
# As in "443 → 50412", whose arrow a code page may have garbled, or "https(443) > 50412".
_PORTS_IN_INFO = re.compile(
    r"\b(\d{1,5})\)? +(?:->|>|\?|\\u2192|[^\s\x00-\x7f]{1,3}) +(?:[\w-]{1,20}\()?(\d{1,5})\b"
)


def read_packets(sheet: Sheet) -> tuple[Packets, list[str]]:
    packets, times = Packets(), []
    for _ in sheet.blocks():
        needed = (TIME, LENGTH, _SOURCE) if _SOURCE in sheet else (TIME, LENGTH)
        sheet.skip_rows_without(*needed, may_be_all=True)
        if not sheet.lines:
            continue
        times.append(sheet.times(TIME))
        sheet.check(LENGTH, (bits := sheet.numbers(LENGTH, 8)) < 0, "0 or more")
        packets.bits.frombytes(bits.tobytes())
        if _SOURCE in sheet:
            destinations = sheet.texts(_DESTINATION) if _DESTINATION in sheet else repeat("")
            for flow in zip(sheet.texts(_SOURCE), destinations, *_ports(sheet), strict=False):
                packets.add_flow(*flow)
    if not times:
        raise FileError(sheet.path, "no row under the header is complete")
    packets.times_s = sheet.since_first(TIME, np.concatenate(times, 1))
    unit = [f"{sheet.path.name}: lengths read as bytes."] * (sheet.scale_of(LENGTH) is None)
    return packets, sheet.notes + unit


def _ports(sheet: Sheet) -> list[list[int]]:
    ports = np.zeros((2, len(sheet.lines)))
    if _INFO in sheet:
        found = (_PORTS_IN_INFO.search(cell, 0, 120) for cell in sheet.texts(_INFO))
        ports[:] = np.transpose(
            [(int(each[1]), int(each[2])) if each else (0, 0) for each in found]
        )
    for end, columns in zip(ports, _PORTS, strict=True):
        for column in filter(sheet.__contains__, columns):
            np.fmax(end, sheet.numbers(column), out=end)
    return list(ports.clip(0, 2**16).astype(int).tolist())
