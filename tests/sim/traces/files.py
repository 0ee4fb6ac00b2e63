"""A clean sample of each kind of table, and the ways in which people save one."""

import re
from dataclasses import astuple

from dca_sim.traces.mobility import read_drive_test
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
    "reports": "id,queue_bits,speed_kmh,mobility\n1,9000,3.5,-\n2,800.25,-,high\n",
}


def _plain(values):
    return [getattr(value, "tolist", lambda value=value: value)() for value in astuple(values)]


def _traffic(path):
    return [_plain(trace) for trace in read_traffic(path, None)[0]]


READERS = {
    "capture": _traffic,
    "log": _traffic,
    "drive": lambda path: _plain(read_drive_test(path, None)[0]),
    "reports": lambda path: read_request(path)[0].SerializeToString(),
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
