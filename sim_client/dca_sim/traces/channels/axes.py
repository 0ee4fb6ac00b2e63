"""What each axis of a channel array is: by its name, by a known layout, or by the data."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress

from dca_sim.traces.channels.evidence import Evidence
from dca_sim.traces.channels.layouts import SOMEWHAT_ALIKE, Layout
from dca_sim.traces.channels.roles import MOST_ON_A_HANDSET, Role

MAX_ANTENNAS = 1024
_MOST_ON_A_PANEL, _LIKELY_ANTENNAS = 64, 256
_A, _P, _O = Role.ANTENNAS, Role.POSITIONS, Role.ONE


def antennas_of(
    shape: Sequence[int], named: list[Role], known: Layout | None, seen: Evidence, given: int | None
) -> Layout:
    """`named` has the roles that names give. Axes that are left open stay so."""
    unnamed = [Role.OPEN if role is Role.END else role for role in named]
    likeliest, *rivals = _ranked(shape, unnamed, seen)
    is_alone = all(_rules_out(shape, seen, likeliest, rival) for rival in rivals)
    is_sure = is_alone and seen.likeness[likeliest] < SOMEWHAT_ALIKE
    by_data = ("as the data shows" if rivals else "the only one left") * is_sure
    if known and (given is not None or _fits(shape, known, seen)):
        own = [axis for axis, role in enumerate(known.roles) if role is _A]
        if given is None:
            return known._replace(basis=known.basis or by_data * (own == [likeliest]))
        if own == [given] or known.is_proven:  # the two axes change places
            swapped = [known.roles[given] if role is _A else role for role in known.roles]
            swapped[given] = _A
            return known._replace(roles=swapped, basis="as given")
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
    elif ends and shape[ends[0]] > MOST_ON_A_HANDSET:
        roles[ends[0]] = _A
    else:  # uneven antennas look like users, so path loss alone does not refute a layout
        roles[likeliest], basis = _A, by_data * (known is None)
    return Layout([{Role.END: _O, Role.PANEL: _A}.get(role, role) for role in roles], basis)


def with_positions(
    shape: Sequence[int], roles: list[Role], seen: Evidence, fewest: int
) -> list[Role]:
    """An open axis whose neighbours are alike is no positions, unless too few would be left."""
    rest = [axis for axis, role in enumerate(roles) if role in (Role.OPEN, Role.SERIES)]
    taken = {axis: _O if seen.is_alike[axis] else _P for axis in rest}
    roles = [taken.get(axis, role) for axis, role in enumerate(roles)]
    for axis in sorted(rest, key=lambda axis: not seen.has_path_loss[axis]):
        if math.prod(_sizes(shape, roles, _P)) < max(fewest, 2):
            roles[axis] = _P
    return roles


def doubts_of(
    shape: Sequence[int], first: Layout, roles: list[Role], seen: Evidence
) -> Iterator[str]:
    """`roles` are the final ones. Each doubt has the reading, its rival and the flag."""
    long, taken = [axis for axis, size in enumerate(shape) if size > 1], roles.index(_A)
    if not first.basis:
        others = [n for n in _ranked(shape, [Role.OPEN] * len(shape), seen) if n != taken]
        rival = f"axis {others[0]} may be" if others else "it may be positions"
        rival = "it looks like subcarriers" if seen.likeness[taken] > SOMEWHAT_ALIKE else rival
        yield f"axis {taken} is taken for antennas, but {rival}. Say with --antenna-axis or --axes"
    for n in long if len(long) > 2 else ():
        # An axis that comes first and is alike may be subcarriers, or a track in small steps.
        is_unclear = roles[n] is _P or (n == long[0] and roles[long[-1]] is _A)
        is_series = first.roles[n] is Role.OPEN and seen.is_alike[n] and is_unclear
        is_like_paths = roles[n] is _O and n > 3 and seen.likeness[n] < SOMEWHAT_ALIKE
        is_guess = first.is_known and not first.is_proven
        if is_series or (is_guess and (roles[n] is Role.PATHS or is_like_paths)):
            rival = "subcarriers" if roles[n] is _P else "paths" * is_like_paths or "steps in time"
            yield f"axis {n} is taken as {roles[n].value}, but may be {rival}. Say with --axes"


def _sizes(shape: Sequence[int], roles: list[Role], wanted: Role) -> list[int]:
    return [size for size, role in zip(shape, roles, strict=True) if role is wanted]


def _fits(shape: Sequence[int], known: Layout, seen: Evidence) -> bool:
    lossy = {*compress(known.roles, seen.has_path_loss)}
    is_swapped = _A in lossy and _P not in lossy
    return not is_swapped and 1 < math.prod(_sizes(shape, known.roles, _A)) <= MAX_ANTENNAS


def _is_like_an_array(size: int) -> bool:
    return size in (4, 8) or size % 16 == 0


def _is_too_long(size: int) -> bool:
    return size > MAX_ANTENNAS or (size > _LIKELY_ANTENNAS and size % 64 > 0)


def _ranked(shape: Sequence[int], roles: Sequence[Role], seen: Evidence) -> list[int]:
    """Return the axes that may be the base station's antennas, the likeliest first."""
    long = [axis for axis, size in enumerate(shape) if size > 1]

    def merit(axis: int) -> tuple[int, ...]:
        size, is_array = shape[axis], _is_like_an_array(shape[axis])
        points = 2 * (not seen.has_path_loss[axis]) - 3 * (size > _MOST_ON_A_PANEL and not is_array)
        if len(long) <= 2:  # there are more positions than antennas
            return not _is_too_long(size), points, -size, axis
        is_possible = not (_is_too_long(size) or seen.is_alike[axis])
        return is_possible, points + 2 * is_array, size > MOST_ON_A_HANDSET, -size, axis

    return sorted([n for n in long if roles[n] is Role.OPEN] or long, key=merit, reverse=True)


def _rules_out(shape: Sequence[int], seen: Evidence, chosen: int, rival: int) -> bool:
    """Antennas too may be alike, towards one user, or differ in power, if they lie far apart."""
    size, other, others = shape[chosen], shape[rival], sum(size > 1 for size in shape) - 1
    if _is_too_long(other):
        return not _is_too_long(size)
    if others > 1 and size < MOST_ON_A_HANDSET:
        return False
    if others > 1 and seen.is_alike[rival]:
        return sum(n > 1 and not alike for n, alike in zip(shape, seen.is_alike, strict=True)) > 1
    may_be_uneven = _is_like_an_array(other) and other <= _MOST_ON_A_PANEL
    is_lone_flat = seen.has_path_loss[rival] and not seen.has_path_loss[chosen]
    return is_lone_flat and not may_be_uneven and (_is_like_an_array(size) or size < other)
