"""Channel rows, one for each measured position, from a user's matrix."""

import multiprocessing
import resource
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_sim.client._arrays import Complexes
from dca_sim.traces.channels.containers import is_for_c_code
from dca_sim.traces.channels.rows import Wishes, stored_rows
from dca_sim.traces.tables.text import FileError

_UNIT_POWER_DB = 1.0  # a file whose mean power is this near to 1 is fading alone
_MOST_READER_BYTES = 12 * 2**30


def read_channel_rows(
    path: Path, wishes: Wishes, path_loss: str = "auto"
) -> tuple[Complexes, list[str]]:
    """Return a row for each position, at about unit mean power, and what was assumed."""
    try:
        read = _read_apart if is_for_c_code(path) else stored_rows
        rows, guesses, notes = read(path, wishes)
    except BrokenProcessPool:
        raise FileError(path, "it is damaged: the library that reads it crashed") from None
    except OSError as error:
        raise FileError(path, error.strerror or str(error)) from None
    with np.errstate(invalid="ignore", over="ignore"):
        rows, antennas = rows.astype(np.complex128), rows.shape[-1]
        powers = np.mean(np.abs(rows.reshape(len(rows), -1)) ** 2, axis=1)
    is_usable = np.isfinite(powers) & (powers > 0)
    if not is_usable.any():
        raise FileError(path, "every row is zero, or holds a NaN or an infinity")
    rows, powers = rows[is_usable], powers[is_usable]
    guesses.append(
        f"the cell has {antennas} (--antennas), and users are drawn from {len(rows):,} positions"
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
        rows /= np.sqrt(powers).reshape(-1, *[1] * (rows.ndim - 1))
        guesses.append(f"{spread} removed as path loss (--path-loss)")
    return rows, [f"{path.name}: {'; '.join(guesses)}.", *notes]


def _read_apart(path: Path, wishes: Wishes) -> tuple[NDArray[Any], list[str], list[str]]:
    """Read in another process, which a damaged file may crash, and with a limit on its memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _limit_memory) as reader:
        return reader.submit(stored_rows, path, wishes).result()


def _limit_memory() -> None:
    with suppress(ValueError, OSError):  # it is lower already
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_READER_BYTES, _MOST_READER_BYTES))
