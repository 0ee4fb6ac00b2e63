"""From a file to its rows, as they are stored: positions × antennas."""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dca_sim.traces.channels.axes import MAX_ANTENNAS, antennas_of, doubts_of, with_positions
from dca_sim.traces.channels.choice import chosen_array
from dca_sim.traces.channels.containers import root_of
from dca_sim.traces.channels.evidence import evidence_of
from dca_sim.traces.channels.layouts import known_layout
from dca_sim.traces.channels.matrices import WideAxes, as_taps, wide_axes
from dca_sim.traces.channels.roles import MOST_ON_A_HANDSET, Role, role_named
from dca_sim.traces.channels.stored import LimitError, Stored, arrays_in, with_parts_on
from dca_sim.traces.tables.text import Doubt, FileError

_DELAYS = re.compile(r"(^|/)(delays?|tau)$", re.IGNORECASE)
_MOST_KEPT = 2**24  # entries; of more, evenly spaced positions are taken
_MOST_ENTRIES, _MOST_AXES, _MOST_TAPS = 2**36, 12, 128


@dataclass(frozen=True)
class Wishes:
    """What the user has settled."""

    variable: str | None = None
    antenna_axis: int | None = None
    antennas: int | None = None
    axes: tuple[str, ...] = ()
    users: int = 1  # each needs a position
    is_wide: bool = False  # rows are then [position, tap, UE antenna, antenna]


def stored_rows(path: Path, wishes: Wishes) -> tuple[NDArray[Any], list[str], list[str]]:
    """Return the rows, what was assumed about them in phrases, and whole notes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _stored_rows(path, wishes)
    except FileError:
        raise
    except LimitError as error:
        raise FileError(path, str(error)) from None
    except Exception as error:  # each library has its own exceptions for a damaged file
        cause = getattr(error, "strerror", None) or f"it cannot be read: {error!s:.200}"
        raise FileError(path, cause) from None


def _stored_rows(path: Path, wishes: Wishes) -> tuple[NDArray[Any], list[str], list[str]]:
    root, notes = root_of(path)
    found = arrays_in(root)
    is_settled = wishes.antenna_axis is not None or bool(wishes.axes)
    name, stored, doubts = chosen_array(path, found, wishes.variable, is_settled)
    shape, notes = stored.shape, notes + doubts
    if len(shape) < 2 or stored.size < 2:
        raise FileError(path, f"its shape is {shape}; positions × antennas is needed")
    if stored.size > _MOST_ENTRIES or len(shape) > _MOST_AXES:
        raise LimitError(f"shape {shape} is over {_MOST_ENTRIES:,} entries or {_MOST_AXES} axes")
    named, given = _named_roles(path, stored, wishes)
    if Role.PARTS in named:
        stored = with_parts_on(stored, named.index(Role.PARTS))
    elif not stored.is_complex:
        doubt = f"{path.name}: its entries are real, and a channel's are complex"
        notes.append(Doubt(f"{doubt}. See --channel-variable and --axes."))
    delay_sizes = {n for key in filter(_DELAYS.search, found) for n in found[key].shape[-2:]} - {1}
    known = known_layout(stored.shape, named, name, delay_sizes, seen := evidence_of(stored))
    layout = antennas_of(stored.shape, named, known, seen, given)
    roles = with_positions(stored.shape, layout.roles, seen, wishes.users)
    wide = None
    if wishes.is_wide:
        names = [*(wishes.axes or stored.axis_names or ()), *[""] * len(roles)]
        wide = wide_axes(stored.shape, names, roles, layout.is_known)
    rows, guesses = _gathered(path, stored, roles, seen.first_live, wishes.antennas, wide)
    axis = " and ".join(str(n) for n, role in enumerate(roles) if role is Role.ANTENNAS)
    basis = layout.basis or "by a guess"
    guesses.insert(0, f"axis {axis} of {shape} is antennas, {basis} (--antenna-axis)")
    for doubt in doubts_of(stored.shape, layout, roles, seen):
        notes.append(Doubt(f"{path.name}: of {shape}, {doubt}."))
    return rows, [f"array {name!r} (--channel-variable)"] * bool(name) + guesses, notes


def _named_roles(path: Path, stored: Stored, wishes: Wishes) -> tuple[list[Role], int | None]:
    """Return the roles that names give, with that of the parts, and the antennas' axis if given."""
    shape, given = stored.shape, wishes.antenna_axis
    roles = [*map(role_named, wishes.axes or stored.axis_names or [""] * len(shape))]
    has_antennas = Role.ANTENNAS in roles or Role.END in roles
    if wishes.axes and (len(roles) != len(shape) or Role.OPEN in roles or not has_antennas):
        words = "antenna, and user, subcarrier, symbol, path or complex"
        raise FileError(path, f"--axes must name each axis of {shape}: {words}")
    roles = [
        Role.OPEN if role is Role.PARTS and (size != 2 or stored.is_complex) else role
        for role, size in zip(roles, shape, strict=True)
    ]
    if not stored.is_complex and len(shape) > 2 and Role.PARTS not in roles:
        unnamed = (n for n, role in enumerate(roles) if role is Role.OPEN and n != given)
        if pairs := [n for n in unnamed if shape[n] == 2]:
            is_first = pairs[0] == 0 and pairs[-1] < len(shape) - 1
            roles[0 if is_first else pairs[-1]] = Role.PARTS
    count = len(shape) - (roles[-1] is Role.PARTS)
    if given is not None and (not -count <= given < count or roles[given % count] is Role.PARTS):
        raise FileError(path, f"its shape is {shape}, so it has no axis {given} of antennas")
    return roles, None if given is None else given % count


def _gathered(
    path: Path,
    stored: Stored,
    roles: list[Role],
    first_live: list[int],
    antennas: int | None,
    wide: WideAxes | None,
) -> tuple[NDArray[Any], list[str]]:
    shape, panel = stored.shape, [n for n, role in enumerate(roles) if role is Role.ANTENNAS]
    axis, count = panel[0], math.prod(shape[n] for n in panel)
    antennas = antennas or count
    if not antennas <= min(count, MAX_ANTENNAS):
        cause = f"axis {axis} of {shape} gives {count} antennas, and {antennas} cannot be used"
        raise FileError(path, f"{cause}; set --antennas (up to {MAX_ANTENNAS}) or --antenna-axis")
    kept = [
        range(first, first + 1) if role is Role.ONE else range(size)
        for role, size, first in zip(roles, shape, first_live, strict=True)
    ]
    kept[axis] = kept[axis][:antennas]
    meanings = {n: role.value for n, role in enumerate(roles)}
    ue_axis, band_axis = wide or (None, None)
    if ue_axis is not None:
        kept[ue_axis], meanings[ue_axis] = range(shape[ue_axis])[:MOST_ON_A_HANDSET], "UE antennas"
    if band_axis is not None:
        kept[band_axis] = range(0, shape[band_axis], -(-shape[band_axis] // _MOST_TAPS))
        meanings[band_axis] = "subcarriers, taken to span the carrier"
        if roles[band_axis] is Role.PATHS:
            kept[band_axis] = range(shape[band_axis])[:_MOST_TAPS]
            meanings[band_axis] = "paths, taken to arrive in their order"
    places = [n for n, role in enumerate(roles) if role is Role.POSITIONS]
    entries = math.prod(map(len, kept))
    while entries > _MOST_KEPT:
        longest = max(places, key=lambda n: len(kept[n]), default=axis)
        if longest == axis or len(kept[longest]) == 1:
            raise LimitError(f"one position has over {_MOST_KEPT:,} entries")
        kept[longest] = kept[longest][:: -(-entries // _MOST_KEPT)]
        entries = math.prod(map(len, kept))
    guesses = [
        f"axis {n} is {meanings[n]}{f', {len(kept[n]):,} of {shape[n]:,}' * is_cut} (--axes)"
        for n, role in enumerate(roles)
        if (is_cut := len(kept[n]) < shape[n]) or role is Role.PARTS or (shape[n] > 1 and n != axis)
    ]
    values = stored.read(tuple(slice(each.start, each.stop, each.step) for each in kept))
    if paths := tuple(n for n, role in enumerate(roles) if role is Role.PATHS and n != band_axis):
        values = np.nansum(values, paths, keepdims=True)  # unused paths are padded
    sizes = [1 if n is None else values.shape[n] for n in (band_axis, ue_axis)] if wide else []
    last = [*(n for n in (band_axis, ue_axis) if n is not None), *panel]
    count = math.prod(values.shape[n] for n in panel)
    values = np.moveaxis(values, last, range(-len(last), 0))
    rows = values.reshape(-1, *sizes, count)[..., :antennas]
    return (rows if band_axis is None else as_taps(rows, roles[band_axis] is Role.PATHS)), guesses
