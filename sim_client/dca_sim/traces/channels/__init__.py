"""Channel rows, one for each measured position, from a user's matrix."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_sim.client._arrays import Complexes
from dca_sim.traces.tables.text import FileError

MAX_ANTENNAS = 1024
_UNIT_POWER_DB = 1.0  # a file whose mean power is this near to 1 is fading alone


def read_channel_rows(
    path: Path,
    variable: str | None = None,
    antenna_axis: int | None = None,
    antennas: int | None = None,
    path_loss: str = "auto",
) -> tuple[Complexes, list[str]]:
    """Return positions × antennas, at about unit mean power, and what was assumed."""
    from dca_sim.traces.channels.containers import read_array  # SciPy and h5py are slow to import

    name, stored = read_array(path, variable)
    guesses = [f"array {name!r} (--channel-variable)"] if name else []
    if stored.dtype.kind != "c":
        is_paired = stored.ndim > 2 and stored.shape[-1] == 2
        stored = stored[..., 0] + 1j * stored[..., 1] if is_paired else stored
        guesses.append("last axis read as real and imaginary" if is_paired else "real entries only")
    axis = _antenna_axis(path, stored, antenna_axis)
    rows = np.moveaxis(stored, axis, -1).reshape(-1, stored.shape[axis]).astype(np.complex128)
    antennas = antennas or rows.shape[1]
    if not antennas <= min(rows.shape[1], MAX_ANTENNAS):
        cause = f"axis {axis} has {rows.shape[1]} antennas, and {antennas} cannot be used"
        raise FileError(path, f"{cause}; set --antennas (up to {MAX_ANTENNAS}) or --antenna-axis")
    rows = rows[:, :antennas]
    with np.errstate(over="ignore", invalid="ignore"):
        powers = np.mean(np.abs(rows) ** 2, axis=1)
    is_usable = np.isfinite(powers) & (powers > 0)
    if not is_usable.any():
        raise FileError(path, "every row is zero, or holds a NaN or an infinity")
    rows, powers = rows[is_usable], powers[is_usable]
    guesses.append(
        f"axis {axis} of {stored.shape} is antennas (--antenna-axis), so the cell has {antennas} "
        f"(--antennas) and users are drawn from {len(rows):,} positions"
    )
    if skipped := int((~is_usable).sum()):
        guesses.append(f"skipped {skipped:,} row(s) that are zero or not finite")
    levels_db = 10 * np.log10(powers)
    is_fading_alone = abs(10 * np.log10(powers.mean())) < _UNIT_POWER_DB and levels_db.std() < 6
    # Rayleigh rows at any one scale differ by about 4.3 / √M dB.
    is_fading_alone |= 0.7 < levels_db.std() * antennas**0.5 / 4.34 < 1.3
    spread = f"row powers of {levels_db.min():.0f} to {levels_db.max():.0f} dB"
    if path_loss == "keep" or (path_loss == "auto" and is_fading_alone):
        rows /= np.sqrt(powers.mean())
        guesses.append(f"{spread} kept, about the users' SNRs (--path-loss)")
    else:
        rows /= np.sqrt(powers)[:, None]
        guesses.append(f"{spread} removed as path loss (--path-loss)")
    return rows, [f"{path.name}: {'; '.join(guesses)}."]


def _antenna_axis(path: Path, stored: NDArray[Any], chosen: int | None) -> int:
    if stored.ndim < 2 or stored.size < 2:
        raise FileError(path, f"its shape is {stored.shape}; positions × antennas is needed")
    if chosen is not None:
        if not -stored.ndim <= chosen < stored.ndim:
            raise FileError(path, f"its shape is {stored.shape}, so it has no axis {chosen}")
        return chosen % stored.ndim
    axes = [axis for axis, size in enumerate(stored.shape) if size > 1]
    # Positions outnumber antennas in a matrix. With more axes, antennas usually come last.
    return min(reversed(axes), key=lambda axis: stored.shape[axis]) if len(axes) == 2 else axes[-1]
