"""What a file is, by its start, for a reader that cannot take it."""

import re

NMEA = r"(?m)^[^,;\t\n]*[,;\t]?\$[A-Z]{2}(RMC|GGA),"  # after at most a logger's own mark
NS2 = r"\$node_?\("
_ZIP_OF = rb"PK\x03\x04.{26}[^\0]{0,200}?"
_BINARY = {
    _ZIP_OF + rb"\.npy|\x93NUMPY": "a NumPy file, which only --channels takes",
    rb"\x89HDF|MATLAB \d\.\d MAT|CDF[\1\2\5]": "an array file, which only --channels takes",
    rb"(\xd4\xc3|M<)\xb2\xa1|\xa1\xb2|\n\r\r\n": "a pcap file, which only --traffic takes",
    rb"DCAREC": "a recording, which `replay` and `ask` take",
    _ZIP_OF + rb"\.pkl|\x80[\2-\5]": "a pickle, which is never loaded; save it as .npy",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a workbook or a zip archive; unpack it, or save it as CSV",
    rb"\x1f\x8b|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd": "compressed; unpack it first",
    rb"SQLite format|PAR1\x15": "SQLite or Parquet; save its table as CSV",
}
_TEXT = {
    NMEA: "an NMEA log, which only --mobility takes",
    NS2: "ns-2 movements, which only --mobility takes",
    r"\A\s*<(\?xml|!|gpx|fcd|kml)": "XML. Of that, only --mobility takes GPX and SUMO's fcd",
    r'\A\s*(\[\s*)?{\s*"': "JSON; save its rows as CSV",
}


def binary_kind(start: bytes) -> str | None:
    return next((kind for mark, kind in _BINARY.items() if re.match(mark, start, re.DOTALL)), None)


def text_kind(start: str) -> str | None:
    return next((kind for mark, kind in _TEXT.items() if re.search(mark, start)), None)
