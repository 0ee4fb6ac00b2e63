"""pcap and pcapng files.

dpkt decodes the packets. The records around them are read here, since its readers drop a packet's
length on the wire, and take every interface to be like the first.
"""

import socket
import struct
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dca_sim.traces.tables.sheet import MOST_ROWS
from dca_sim.traces.tables.text import FileError, opened
from dca_sim.traces.traffic.downlink import GTP_PORT, MARKED, Packets

_CLASSIC = {  # the byte order, and ticks in a second
    struct.pack(order + "I", magic): (order, ticks)
    for order in "<>"
    for magic, ticks in ((0xA1B2C3D4, 10**6), (0xA1B23C4D, 10**9))
}
_SECTION, _LITTLE_ENDIAN = b"\x0a\x0d\x0d\x0a", b"\x4d\x3c\x2b\x1a"
_INTERFACE, _OLD_PACKET, _PACKET, _RESOLUTION, _OFFSET = 1, 2, 6, 9, 14
_ETHERNET, _RAW_IP = 1, 101
_G_PDU, _PDU_SESSION_CONTAINER = b"\xff", 0x85
_BEFORE_IP = {0: 4, 12: 0, 14: 0, 101: 0, 108: 4, 113: 16, 228: 0, 229: 0, 276: 20}  # by link type
_LARGEST_RECORD, _HEADER_BYTES = 2**27, 200
_Record = tuple[int, int, int, bytes]  # nanoseconds, bytes on the wire, link type, what was kept


class _CutShortError(Exception):
    pass


def is_pcap(path: Path) -> bool:
    with opened(path) as file:
        return file.read(4) in (*_CLASSIC, _SECTION)


def read_pcap(path: Path) -> tuple[Packets, list[str]]:
    import dpkt  # it is slow to import

    packets, times_s, notes = Packets(), array("d"), []
    link_types, first_ns, skipped = set(), None, 0
    with opened(path) as file:
        magic = file.read(4)
        try:
            for time_ns, size, link_type, kept in (
                _classic(file, *_CLASSIC[magic]) if magic in _CLASSIC else _blocks(file)
            ):
                link_types.add(link_type)
                if (flow := _flow_of(dpkt, link_type, kept[:_HEADER_BYTES])) is None:
                    skipped += 1
                    continue
                first_ns = time_ns if first_ns is None else first_ns
                times_s.append((time_ns - first_ns) / 1e9)
                packets.bits.append(8 * size)
                packets.add_flow(*flow)
                if len(times_s) > MOST_ROWS:
                    raise FileError(path, f"it has over {MOST_ROWS:,} packets; take a part of it")
        except _CutShortError:
            notes.append(f"{path.name}: its last packet is cut short, and was left out.")
        except (struct.error, IndexError, ValueError):
            cause = f"it is damaged after {len(times_s) + skipped:,} packets"
            raise FileError(path, cause) from None
    if not times_s:
        kinds = f" on link type {min(link_types)}; export it as CSV" if link_types else ""
        raise FileError(path, f"no IP packet was found{kinds}")
    if skipped:
        notes.append(f"{path.name}: skipped {skipped:,} packet(s) that are not IP.")
    packets.times_s = np.round(np.asarray(times_s) - min(times_s), 6)
    return packets, notes


def _read(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _LARGEST_RECORD:
        raise ValueError
    if len(content := file.read(size)) < size:
        raise _CutShortError
    return content


def _classic(file: BinaryIO, order: str, ticks: int) -> Iterator[_Record]:
    (link_type,) = struct.unpack(order + "16xI", _read(file, 20))
    while first := file.read(1):
        seconds, part, kept, size = struct.unpack(order + "4I", first + _read(file, 15))
        yield seconds * 10**9 + part * 10**9 // ticks, size, link_type & 0xFFFF, _read(file, kept)


def _blocks(file: BinaryIO) -> Iterator[_Record]:
    file.seek(0)
    order = "<"
    interfaces: list[tuple[int, int, int]] = []
    while first := file.read(1):
        head = first + _read(file, 11)
        if head.startswith(_SECTION):
            order, interfaces = "<" if head[8:] == _LITTLE_ENDIAN else ">", []
        kind, size = struct.unpack_from(order + "2I", head)
        body = head[8:] + _read(file, size - 12)
        if kind == _INTERFACE:
            interfaces.append(_interface(order, body[:-4]))
        elif kind in (_PACKET, _OLD_PACKET):
            form = order + ("5I" if kind == _PACKET else "H2x4I")
            number, high, low, kept, size = struct.unpack_from(form, body)
            link_type, ticks, offset_s = interfaces[number]
            time_ns = (high << 32 | low) * 10**9 // ticks + offset_s * 10**9
            yield time_ns, size, link_type, body[20 : 20 + kept]


def _interface(order: str, body: bytes) -> tuple[int, int, int]:
    """Return the link type, the ticks in a second, and the seconds to add."""
    ticks, offset_s, position = 10**6, 0, 8
    while position + 4 <= len(body):
        code, size = struct.unpack_from(order + "2H", body, position)
        if code == _RESOLUTION:
            ticks = (2 if body[position + 4] & 0x80 else 10) ** (body[position + 4] & 0x7F)
        elif code == _OFFSET:
            (offset_s,) = struct.unpack_from(order + "q", body, position + 4)
        position += 4 + -(-size // 4) * 4
    return struct.unpack_from(order + "H", body)[0], ticks, offset_s


def _flow_of(dpkt: Any, link_type: int, frame: bytes) -> tuple[str, str, int, int, int] | None:
    kinds = dpkt.ip.IP, dpkt.ip6.IP6
    try:
        if link_type == _ETHERNET:
            packet = dpkt.ethernet.Ethernet(frame).data
            while isinstance(packet, dpkt.pppoe.PPPoE | dpkt.ppp.PPP):
                packet = packet.data
        else:
            frame = frame[_BEFORE_IP[link_type] :]
            packet = kinds[(4, 6).index(frame[0] >> 4)](frame)
    except Exception:  # on a damaged packet it raises all kinds
        return None
    if not isinstance(packet, kinds):
        return None
    ports, inner = (0, 0), packet.data
    if hasattr(inner, "sport"):
        ports = inner.sport, inner.dport
    elif isinstance(inner, bytes) and len(inner) >= 4 and _starts_tcp_or_udp(packet):
        ports = struct.unpack_from("!2H", inner)  # its header was not kept whole
    mark = 0
    if isinstance(inner, dpkt.udp.UDP) and GTP_PORT in ports and inner.data[1:2] == _G_PDU:
        mark, payload = _untunnelled(inner.data)
        ports = (_flow_of(dpkt, _RAW_IP, payload) or ("", "", 0, 0))[2:4]
    family = socket.AF_INET if len(packet.src) == 4 else socket.AF_INET6
    return socket.inet_ntop(family, packet.src), socket.inet_ntop(family, packet.dst), *ports, mark


def _untunnelled(gtp: bytes) -> tuple[int, bytes]:
    """Return the direction that TS 38.415 marks, or 0, and the user's packet (TS 29.281, 5)."""
    mark, end = 0, 12 if gtp[0] & 7 else 8
    while gtp[0] & 4 and end + 1 < len(gtp) and gtp[end - 1] and gtp[end]:
        if gtp[end - 1] == _PDU_SESSION_CONTAINER:
            mark = -MARKED if gtp[end + 1] >> 4 else MARKED
        end += 4 * gtp[end]
    return mark, gtp[end:]


def _starts_tcp_or_udp(packet: Any) -> bool:
    is_first = not getattr(packet, "offset", 0)
    return is_first and getattr(packet, "p", 0) in (socket.IPPROTO_TCP, socket.IPPROTO_UDP)
