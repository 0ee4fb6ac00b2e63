"""Speed and SNR over time, from a drive test."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.traces.tables.headers import KMH, SECONDS, Column, squash
from dca_sim.traces.tables.sheet import Sheet
from dca_sim.traces.timeline import close_gaps

_TIME = Column(("timestamp", "time", "datetime"), SECONDS, required=True)
_SPEED = Column(("speed", "velocity", "gps speed"), KMH, required=True)
_SNR = Column(("snr", "sinr", "rssnr"), {"db": 1})


@dataclass(frozen=True)
class DriveTest:
    times_s: Floats  # rising from 0
    speed_kmh: Floats
    snr_db: Floats | None
    duration_s: float


def read_drive_test(path: Path, speed_unit: str | None) -> tuple[DriveTest, list[str]]:
    """`speed_unit` is for a header that gives none."""
    sheet = Sheet(path, (_TIME, _SPEED, _SNR))
    sheet.skip_rows_without(_TIME, _SPEED)
    timeline = close_gaps(path, sheet.seconds(_TIME))
    speed_kmh = sheet.numbers(_SPEED, KMH[squash(speed_unit or "km/h")])
    sheet.check(_SPEED, (speed_kmh < 0) | (speed_kmh > 2000), "from 0 to 2,000 km/h")
    snr_db, snr_note = None, "no SNR, so the scenario's stands"
    if _SNR in sheet and not np.isnan(measured_db := sheet.numbers(_SNR)).all():
        sheet.check(_SNR, np.abs(measured_db) > 100, "from -100 to 100 dB")
        snr_db = _hold_last_known(measured_db[timeline.order])
        snr_note = f"SNR in dB, {snr_db.min():g} to {snr_db.max():g}"
        if missing := int(np.isnan(measured_db).sum()):
            snr_note += f" ({missing:,} missing, held from the row before)"
    unit = "" if sheet.has_unit(_SPEED) else f" read as {speed_unit or 'km/h'} (--speed-unit),"
    sheet.notes.append(
        f"{path.name}: a drive of {timeline.duration_s:,.0f} s; speed{unit} "
        f"up to {speed_kmh.max():.0f} km/h; {snr_note}."
    )
    drive = DriveTest(timeline.times_s, speed_kmh[timeline.order], snr_db, timeline.duration_s)
    return drive, sheet.notes


def _hold_last_known(values: Floats) -> Floats:
    is_known = ~np.isnan(values)
    rows = np.where(is_known, np.arange(len(values)), is_known.argmax())
    return values[np.maximum.accumulate(rows)]
