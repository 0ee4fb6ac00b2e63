"""A RAN stack's periodic log. What arrived is what was sent, plus the growth of the buffer."""

import numpy as np
from numpy.typing import NDArray

from dca_sim.client._arrays import Floats
from dca_sim.traces.tables.headers import BITS, BITS_PER_S, Column, squash
from dca_sim.traces.tables.sheet import Sheet
from dca_sim.traces.timeline import MIXED, close_gaps, rows_by_owner, seem_mixed, side_by_side
from dca_sim.traces.traffic.capture_table import TIME
from dca_sim.traces.traffic.trace import TrafficTrace

# Colosseum's, srsRAN's, and that of G-NetTrack's drive tests.
_UNITS = {"tx_brate downlink": "Mbit/s", "dl_brate": "bit/s", "dl_bitrate": "kbit/s"}
BITRATE = Column("bitrate", tuple(_UNITS), BITS_PER_S)
_BUFFER = Column("buffer", ("dl_buffer", "dl_bs"), BITS)
_USER = Column("user", ("imsi", "ue_id"))
_RNTI_NAMES = ("rnti", "c-rnti", "ue_rnti", "ue", "ue_index", "ue_idx", "user", "user_id")
_RNTI = Column("rnti", _RNTI_NAMES, is_aside=True)
_CELL = Column("pci", ("pci",), is_aside=True)  # an RNTI is one cell's own
COLUMNS = (TIME, BITRATE, _BUFFER, _USER, _RNTI, _CELL)
_LIKELY_PEAK_BITS_PER_S = 1e3, 1e11


def read_ran_log(sheet: Sheet) -> tuple[list[TrafficTrace], list[str]]:
    sheet.read_all()
    owner = next((column for column in (_USER, _RNTI) if column in sheet), None)
    sheet.skip_rows_without(TIME, BITRATE, *(c for c in (_BUFFER, owner) if c and c in sheet))
    unit = _UNITS.get(sheet.spelling_of(BITRATE) or "", "bit/s")
    times_s, bits_per_s = sheet.seconds(TIME), _amounts(sheet, BITRATE, BITS_PER_S[squash(unit)])
    buffer_bits = _amounts(sheet, _BUFFER, 8) if _BUFFER in sheet else np.zeros(len(times_s))
    users = _rows_of_users(sheet, owner, times_s)
    lasting = [rows for rows in users if np.ptp(times_s[rows])] or users
    traces, gaps = [], 0
    for rows in lasting:
        timeline = close_gaps(sheet.path, times_s[rows])
        rows = rows[timeline.order]
        growth_bits = np.where(timeline.starts_run, 0, np.diff(buffer_bits[rows], prepend=0))
        # A running maximum, since clipping each row at zero would count a drained buffer twice.
        arrived = np.cumsum(bits_per_s[rows] * timeline.intervals_s + growth_bits)
        bits = np.diff(np.maximum.accumulate(np.maximum(arrived, 0)), prepend=0)
        traces.append(TrafficTrace(timeline.times_s, bits, timeline.duration_s))
        gaps += timeline.gaps
    units = "" if sheet.scale_of(BITRATE) else f", rates in {unit}"
    left_out = len(users) - len(lasting)
    brief = f"; {left_out} user(s) seen only once left out" * bool(left_out)
    note = (
        f"{sheet.path.name}: a RAN log of {len(traces)} user(s){units}; arrivals are the bits sent "
        f"plus the buffer's growth; {gaps} gap(s) between runs closed up{brief}."
    )
    _check_unit(sheet, unit, bits_per_s.max())
    if any(seem_mixed(times_s[rows]) for rows in lasting):
        sheet.doubt(MIXED)
    return traces, [*sheet.notes, note]


def _amounts(sheet: Sheet, column: Column, default_scale: float) -> Floats:
    values = sheet.numbers(column, default_scale)
    sheet.check(column, values < 0, "0 or more")
    return values


def _rows_of_users(sheet: Sheet, owner: Column | None, times_s: Floats) -> list[NDArray[np.intp]]:
    """An IMSI outlasts its RNTIs. But one with several at once is a placeholder."""
    names = sheet.texts(owner) if owner else [""] * len(times_s)
    if owner is _RNTI and _CELL in sheet:
        names = [*map(" ".join, zip(sheet.texts(_CELL), names, strict=True))]
    users = rows_by_owner(names)
    if owner is not _USER or _RNTI not in sheet:
        return users
    rntis, found = sheet.texts(_RNTI), []
    for rows in users:
        parts = rows_by_owner([rntis[row] for row in rows])
        found += [rows[n] for n in parts] if side_by_side(times_s[rows], parts) > 0.6 else [rows]
    return found


def _check_unit(sheet: Sheet, unit: str, peak: float) -> None:
    least, most = _LIKELY_PEAK_BITS_PER_S
    is_unlikely = sheet.spelling_of(BITRATE) is None or not least <= peak <= most
    if sheet.scale_of(BITRATE) is None and is_unlikely:
        flag = f"--column 'bitrate={sheet.name_of(BITRATE)}:UNIT'"
        sheet.doubt(f"rates are read as {unit}, and reach {peak:,.0f} bit/s. Say with {flag}")
