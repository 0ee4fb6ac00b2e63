"""From what RAN stacks report to what the contract takes."""

import numpy as np
from numpy.typing import ArrayLike

from dca_sim.client._arrays import Floats

LIGHT_SPEED_M_PER_S = 299_792_458.0

# Bits per resource element for CQI 1 to 15: 3GPP TS 38.214, tables 5.2.2.1-2 and 5.2.2.1-3.
# fmt: off
CQI_EFFICIENCIES = {
    1: (0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141,
        2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547),
    2: (0.1523, 0.3770, 0.8770, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223,
        3.9023, 4.5234, 5.1152, 5.5547, 6.2266, 6.9141, 7.4063),
}
# fmt: on
_OUT_OF_RANGE = 0.01  # stands for CQI 0


def bytes_to_bits(buffer_bytes: ArrayLike) -> Floats:
    """Return `queue_bits`, in doubles: eight times a 32-bit byte count may not fit in 32 bits."""
    return np.asarray(np.asarray(buffer_bytes, np.float64) * 8)


def cqi_to_snr_db(cqi: ArrayLike, table: int = 1, *, in_slots: bool = False) -> Floats:
    """Return the `snr_db` at which a user served alone is expected to get its CQI's efficiency.

    Table 1 goes up to 64QAM and is also LTE's; table 2 goes up to 256QAM. A CQI may be fractional,
    as averages in logs are, or NaN. Frames have Shannon's rate. Slots have real codes, which need
    2 to 3 dB more: `in_slots` adds that, so that a CQI gives the MCS of the same efficiency.
    """
    if table not in CQI_EFFICIENCIES:
        raise ValueError(f"table is {table}; it must be 1 or 2")
    values = np.asarray(cqi, np.float64)
    if (is_wrong := (values < 0) | (values > 15)).any():
        raise ValueError(f"a CQI is {values[is_wrong].flat[0]:g}; it must be from 0 to 15")
    efficiency = np.interp(values, range(16), (_OUT_OF_RANGE, *CQI_EFFICIENCIES[table]))
    coding_loss_db = in_slots * (2.01 + efficiency / CQI_EFFICIENCIES[2][-1])
    return np.asarray(10 * np.log10(2**efficiency - 1) + coding_loss_db)


def carrier_warnings(carrier_hz: float) -> list[str]:
    if not 0 < carrier_hz < 1e6:
        return []
    unit, scale = ("GHz", 1e9) if carrier_hz < 400 else ("MHz", 1e6)
    return [
        f"cell.carrier_hz is {carrier_hz:g}, which looks like {unit}, so no channel would age. "
        f"It is in Hz: --set cell.carrier_hz={carrier_hz * scale:g}"
    ]
