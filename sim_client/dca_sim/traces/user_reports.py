"""One frame's user reports, from a CSV whose columns are named as in `Users`."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from google.protobuf import json_format

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._arrays import Floats
from dca_sim.traces.tables import numbers
from dca_sim.traces.tables.headers import BITS, KMH, Column, check_column_keys, squash
from dca_sim.traces.tables.sheet import Sheet
from dca_sim.traces.tables.text import FileError, read_text

_IN_BYTES = ("dl_buffer", "dl_bs")  # as srsRAN names them
_ID = Column("id", ("id", "user id", "rnti", "c-rnti"), required=True)
_QUEUE = Column("queue", ("queue", "queue_bits", "backlog", *_IN_BYTES), BITS, required=True)
_USES = {"uses": 1, "channeluses": 1}
_COHERENCE = Column("coherence", ("coherence",), _USES)
_MOBILITY = Column("mobility", ("mobility",))
# Each optional column of doubles, and what a missing value stands for.
_OPTIONAL = {
    "speed_kmh": (Column("speed", ("speed", "speed_kmh"), KMH), np.nan),
    "snr_db": (Column("snr", ("snr", "snr_db"), {"db": 1}), np.nan),
    "priority": (Column("priority", ("priority",)), 1.0),
    "served_rate": (Column("served_rate", ("served_rate",)), 0.0),
    "head_of_line_wait": (Column("head_of_line_wait", ("head_of_line_wait",), _USES), 0.0),
    "channel_age": (Column("channel_age", ("channel_age",), _USES), np.nan),
    "pilot_snr_db": (Column("pilot_snr", ("pilot_snr", "pilot_snr_db"), {"db": 1}), np.nan),
}
_COLUMNS = (_ID, _QUEUE, _COHERENCE, _MOBILITY, *(column for column, _ in _OPTIONAL.values()))
_HEX = re.compile("(0x)?[0-9a-f]{1,8}", re.IGNORECASE)
_STATES = {
    spelling: state
    for name, state in pb.Mobility.items()
    for spelling in (squash(name), squash(name).removeprefix("mobility"), str(state))
}


def read_request(path: Path, chosen: Mapping[str, str]) -> tuple[pb.ScheduleRequest, list[str]]:
    """Read a whole request in protobuf JSON, or a CSV of its users."""
    check_column_keys(chosen, [column.key for column in _COLUMNS])
    text, notes = read_text(path)
    if not (text.lstrip().startswith("{") or path.suffix.lower() == ".json"):
        return _read_csv(path, chosen)
    try:
        return json_format.Parse(text, pb.ScheduleRequest()), notes
    except (json_format.ParseError, RecursionError) as error:
        raise FileError(path, " ".join(str(error).split())) from None


def _read_csv(path: Path, chosen: Mapping[str, str]) -> tuple[pb.ScheduleRequest, list[str]]:
    sheet, notes = Sheet(path, _COLUMNS, chosen), []
    sheet.read_all()
    sheet.skip_rows_without(_ID, _QUEUE)
    request = pb.ScheduleRequest()
    users = request.users
    if _has_hex_ids(sheet):
        users.id.extend(int(cell, 16) for cell in sheet.texts(_ID))
        notes.append(f"{path.name}: ids read as hexadecimal.")
    else:
        users.id.extend(_whole_numbers(sheet, _ID, sheet.numbers(_ID)))
    bits_per_unit = 8 if sheet.spelling_of(_QUEUE) in _IN_BYTES else 1
    users.queue_bits.extend(sheet.numbers(_QUEUE, bits_per_unit).tolist())
    if _COHERENCE in sheet:
        lengths = np.nan_to_num(sheet.numbers(_COHERENCE))
        users.coherence.extend(_whole_numbers(sheet, _COHERENCE, lengths))
    if _MOBILITY in sheet:
        for row, cell in enumerate(sheet.texts(_MOBILITY)):
            if (state := _STATES.get("0" if numbers.is_missing(cell) else squash(cell))) is None:
                raise sheet.error(row, _MOBILITY, "it must be normal, medium or high")
            users.mobility.append(state)
    for name, (column, missing) in _OPTIONAL.items():
        if column in sheet:
            if sentinels := {"speed": numbers.NO_SPEED, "snr": numbers.NO_SNR}.get(column.key):
                sheet.blank_out(column, sentinels)
                if unknown := sum(map(numbers.is_missing, sheet.texts(column))):
                    notes.append(f"{path.name}: {unknown} value(s) of {column.key} are missing.")
            getattr(users, name).extend(np.nan_to_num(sheet.numbers(column), nan=missing).tolist())
    if unused := sheet.unused_headers():
        notes.append(f"{path.name}: ignored the column(s) {', '.join(map(repr, unused))}.")
    return request, sheet.notes + notes


def _has_hex_ids(sheet: Sheet) -> bool:
    """Under `rnti`, 46e1 is no number with an exponent."""
    cells, is_rnti = sheet.texts(_ID), "rnti" in squash(sheet.name_of(_ID))
    is_decimal = all(cell.isdigit() or (not is_rnti and numbers.parse(cell, ".")) for cell in cells)
    return not is_decimal and all(map(_HEX.fullmatch, cells))


def _whole_numbers(sheet: Sheet, column: Column, values: Floats) -> list[int]:
    is_wrong = (values < 0) | (values >= 2**32) | (values % 1 != 0)
    sheet.check(column, is_wrong, f"a whole number from 0 to {2**32 - 1}")
    return [int(value) for value in values]
