"""Downlink arrivals from a packet capture or from a RAN stack's per-user log."""

from collections.abc import Mapping
from pathlib import Path

from dca_sim.traces.tables.sheet import Sheet
from dca_sim.traces.tables.text import FileError
from dca_sim.traces.traffic import capture_table, ran_log
from dca_sim.traces.traffic.downlink import downlink_of
from dca_sim.traces.traffic.pcap import is_pcap, read_pcap
from dca_sim.traces.traffic.trace import TrafficTrace

_COLUMNS = tuple(dict.fromkeys((*capture_table.COLUMNS, *ran_log.COLUMNS)))
COLUMN_KEYS = tuple(column.key for column in _COLUMNS)


def read_traffic(
    path: Path, downlink_source: str | None, chosen: Mapping[str, str]
) -> tuple[list[TrafficTrace], list[str]]:
    """Return a trace for each user in the file, and what was assumed."""
    if is_pcap(path):
        traces, notes = downlink_of(path, *read_pcap(path), downlink_source)
    elif capture_table.LENGTH in (sheet := Sheet(path, _COLUMNS, chosen)) and (
        "length" in chosen or ran_log.BITRATE not in sheet
    ):
        traces, notes = downlink_of(path, *capture_table.read_packets(sheet), downlink_source)
    elif ran_log.BITRATE in sheet:
        traces, notes = ran_log.read_ran_log(sheet)
    else:
        raise sheet.lack_of(capture_table.LENGTH, ran_log.BITRATE, joined_by="or")
    if not (traces := [trace for trace in traces if trace.bits.any()]):
        raise FileError(path, "it holds no downlink traffic")
    return traces, notes
