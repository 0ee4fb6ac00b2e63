"""A clean sample of each kind of table, and the ways in which people save one."""

import io
import re
from dataclasses import astuple
from ipaddress import ip_address

import dpkt

from dca_sim.traces.mobility import read_drive_tests
from dca_sim.traces.traffic import read_traffic
from dca_sim.traces.user_reports import read_request

SAMPLES = {
    "capture": "App,Time,Source,Length\nCafé,0,me,116\nCafé,0.147,net,1324\nCafé,2.5,net,228\n",
    "log": (
        "Timestamp,IMSI,,dl_buffer [bytes],tx_brate downlink [Mbps]\n"
        "1694136052390,4,,0,0.25\n1694136052640,4,,900,1.125\n1694136052890,4,,0,0.5\n"
    ),
    "drive": (
        "Timestamp,Speed,SNR,Road\n2019-12-01 23:59:58,3.6,-2.5,é\n"
        "2019-12-01 23:59:59,36,-,é\n2019-12-02 00:00:01,72,9,é\n"
    ),
    "fixes": "Time,Lat,Lon\n0,45.0001,10.5\n1,45.0003,10.5\n2.5,45.0006,10.5\n",
    "reports": "id,queue_bits,speed_kmh,mobility\n1,9000,3.5,-\n2,800.25,-,high\n",
}


def _plain(values):
    return [getattr(value, "tolist", lambda value=value: value)() for value in astuple(values)]


def _traffic(path):
    return [_plain(trace) for trace in read_traffic(path, None, {})[0]]


def _drives(path):
    return [*map(_plain, read_drive_tests(path, None, {})[0])]


READERS = {
    "capture": _traffic,
    "log": _traffic,
    "drive": _drives,
    "fixes": _drives,
    "reports": lambda path: read_request(path, {})[0].SerializeToString(),
}


def _header(change):
    return lambda text: (change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]).encode()


def _dates(spelling):
    return lambda text: re.sub(r"(\d{4})-(\d\d)-(\d\d) (\d\d):(\d\d):", spelling, text).encode()


SAVED_AS = {
    "clean": str.encode,
    **{
        encoding: lambda text, encoding=encoding: text.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")
    },
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "aligned": lambda text: text.replace(",,", ",x,").replace(",", "   ").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "capitals": _header(str.upper),
    "spaces": _header(lambda names: " " + names.replace(",", " , ").replace("_", "  ")),
    "title": lambda text: f"sep=,\nTime and speed, May\n\n{text}".encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n").encode(),
    "unnamed columns": lambda text: ("," + text.replace("\n", ",,\n,")).encode(),
    "n/a": lambda text: text.replace(",-,", ",N/A,").replace(",-\n", ",\n").encode(),
    "day first": _dates(r"\3/\2/\1 \4:\5:"),
    "month first": _dates(r"\2/\3/\1 \4:\5:"),
    "month name": _dates(r"\3 Dec \1 \4:\5:"),
    "iso": _dates(r"\1-\2-\3T\4:\5:"),
    "logger": _dates(r"\1.\2.\3_\4.\5."),
}


GPX = """<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1">
<metadata><time>2020-01-01T00:00:00Z</time></metadata><trk><trkseg>{}</trkseg></trk></gpx>"""
POINT = '<trkpt lat="{:.7f}" lon="10"><time>2024-03-05T09:00:{:02}Z</time>{}</trkpt>'
DEGREES_PER_M = 1 / 111_195
FCD = """<fcd-export><timestep time="0"><vehicle id="a" x="0" y="0" speed="25"/>
<vehicle id="b" x="0" y="3" speed="10"/></timestep><timestep time="00:00:01">
<vehicle id="a" x="25" y="0" speed="25"/><vehicle id="b" x="10" y="3" speed="10"/>
<person id="a" x="1" y="1" speed="1"/></timestep></fcd-export>"""
NS2 = """$node_(0) set X_ 30
$node_(0) set Y_ 0
$god_ set-dist 0 1 2
$ns_ at 2.0 "$node_(0) setdest 0 40 25"
$ns_ at 90 "$node_(0) setdest 0 0 10"
$ns_ at 0 "$node_(1) setdest 0 10 10"
"""


def gpx(extra=""):
    """Due north at 90 km/h."""
    return GPX.format(
        "".join(POINT.format(45 + 25 * n * DEGREES_PER_M, n, extra) for n in range(12))
    )


def frames(server="198.51.100.20", client="192.0.2.15"):
    """The server speaks first, and sends 12 packets of 500 bytes for 6 of 66."""
    for n in range(18):
        ends, size = [(server, 443), (client, 50412)], 66 if n % 3 == 2 else 500
        (source, from_port), (destination, to_port) = ends[:: 1 if size == 500 else -1]
        segment = dpkt.tcp.TCP(sport=from_port, dport=to_port, data=bytes(size - 54))
        ends = {"src": ip_address(source).packed, "dst": ip_address(destination).packed}
        if ":" in server:
            segment.data = segment.data[20:]
            packet = dpkt.ip6.IP6(nxt=6, plen=len(segment), data=segment, **ends)
        else:
            packet = dpkt.ip.IP(p=6, len=size - 14, data=segment, **ends)
        yield (
            1.7e9 + n / 50,
            dpkt.ethernet.Ethernet(type=0x86DD if ":" in server else 0x800, data=packet),
        )


def capture(writer=dpkt.pcap.Writer, wrap=bytes, packets=None, **options):
    written = writer(file := io.BytesIO(), **options)
    for time_s, frame in packets or frames():
        written.writepkt(wrap(frame), time_s)
    return file.getvalue()
