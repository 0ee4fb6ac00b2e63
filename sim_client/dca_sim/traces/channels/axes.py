"""What each axis of a channel array is: by its name, by a known layout, or by the data."""

import math
from collections.abc import Sequence

from dca_sim.traces.channels.evidence import Evidence
from dca_sim.traces.channels.layouts import Layout
from dca_sim.traces.channels.roles import Role

MAX_ANTENNAS = 1024
_LIKELY_ANTENNAS = 256
_A, _P, _O = Role.ANTENNAS, Role.POSITIONS, Role.ONE


def antennas_of(
    shape: Sequence[int], named: list[Role], known: Layout | None, seen: Evidence, given: int | None
) -> Layout:
    """`named` has the roles that names give. Axes that are left open stay so."""
    if known and (known.roles[given] is _A if given is not None else _fits(shape, known, seen)):
        return known
    roles, basis = [*named], "by its name"
    ends = [axis for axis, role in enumerate(roles) if role is Role.END]
    if given is not None:
        roles = [Role.OPEN if role is _A and roles[given] is not _A else role for role in roles]
        roles[given], basis = _A, "as given"
    elif _A in roles:
        pass
    elif ends and (ends[1:] or Role.OPEN not in roles):  # the base station has more
        roles[antennas := max(reversed(ends), key=shape.__getitem__)] = _A
        basis *= [shape[axis] for axis in ends].count(shape[antennas]) == 1
    elif ends and shape[ends[0]] > 4:  # more than a user has
        roles[ends[0]] = _A
    else:
        antennas, basis = _by_data(shape, [Role.OPEN if r is Role.END else r for r in roles], seen)
        # Uneven antennas look like users, so path loss alone does not refute a layout.
        if known and math.prod(_sizes(shape, known.roles, _A)) > 1:
            basis = ""
        roles[antennas] = _A
    return Layout([{Role.END: _O, Role.PANEL: _A}.get(role, role) for role in roles], basis)


def with_positions(
    shape: Sequence[int], roles: list[Role], seen: Evidence, fewest: int
) -> list[Role]:
    """An open axis whose neighbours are alike is no positions, unless too few would be left."""
    rest = [axis for axis, role in enumerate(roles) if role in (Role.OPEN, Role.SERIES)]
    roles = [
        (_O if seen.is_alike[n] else _P) if n in rest else role for n, role in enumerate(roles)
    ]
    for axis in sorted(rest, key=lambda axis: not seen.has_path_loss[axis]):
        if math.prod(_sizes(shape, roles, _P)) < max(fewest, 2):
            roles[axis] = _P
    return roles


def _sizes(shape: Sequence[int], roles: list[Role], wanted: Role) -> list[int]:
    return [size for size, role in zip(shape, roles, strict=True) if role is wanted]


def _fits(shape: Sequence[int], known: Layout, seen: Evidence) -> bool:
    lossy = {
        role for role, has_loss in zip(known.roles, seen.has_path_loss, strict=True) if has_loss
    }
    is_swapped = _A in lossy and _P not in lossy
    return not is_swapped and 1 < math.prod(_sizes(shape, known.roles, _A)) <= MAX_ANTENNAS


def _is_like_an_array(size: int) -> bool:
    return size in (4, 8) or size % 16 == 0


def _by_data(shape: Sequence[int], roles: list[Role], seen: Evidence) -> tuple[int, str]:
    """Where the data does not settle it: the shorter of two axes, or else the last that can be."""
    long = [axis for axis, size in enumerate(shape) if size > 1]
    unnamed = [axis for axis in long if roles[axis] is Role.OPEN]
    if len(unnamed) == 1 and len(long) > 1:
        return unnamed[0], "the only one left"
    possible = unnamed = unnamed or long
    usual = min(reversed(unnamed), key=shape.__getitem__)
    if len(long) > 2:
        # Antennas are alike too where every user lies in one direction, so some two must be left.
        possible = [axis for axis in unnamed if not seen.is_alike[axis]]
        if len(possible) + len(long) - len(unnamed) < 2 or not possible:
            return unnamed[-1], ""
        usual = possible[-1]
    flat = [n for n in possible if not seen.has_path_loss[n] and shape[n] <= MAX_ANTENNAS]
    if len(possible) == 2:
        short, longer = sorted(possible, key=shape.__getitem__)
        if shape[short] <= _LIKELY_ANTENNAS < shape[longer]:
            if longer not in flat or shape[longer] % (16 if flat == [longer] else 512):
                return short, "the other being too long"
            return usual, ""
    if len(flat) != 1 or len(long) == 1:
        return usual if usual in flat or not flat else flat[-1], ""
    # Antennas that are uncalibrated or far apart differ in power too.
    rivals = [axis for axis in possible if axis != flat[0] and _is_like_an_array(shape[axis])]
    overturns = len(long) == 2 and flat[0] != usual
    if not _is_like_an_array(shape[flat[0]]) and (rivals or overturns):
        return usual if overturns or usual in rivals else rivals[-1], ""
    return flat[0], "where path loss does not differ" * (not (rivals and overturns))
