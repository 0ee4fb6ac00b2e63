"""The layouts of the field's tools. A shape only suggests one, where a name or delays prove it."""

from collections.abc import Sequence
from typing import NamedTuple

from dca_sim.traces.channels.evidence import Evidence
from dca_sim.traces.channels.roles import Role

_A, _P, _O, _S = Role.ANTENNAS, Role.POSITIONS, Role.ONE, Role.PATHS
SOMEWHAT_ALIKE = 0.5


class Layout(NamedTuple):
    roles: list[Role]
    basis: str  # why, in words; empty for a guess
    is_known: bool = False  # it is a tool's
    is_proven: bool = False  # by its name or its delays


class _Form(NamedTuple):
    """Of the axes that have no name."""

    word: str  # the array's own name
    sizes: list[int]
    is_alike: list[bool]
    has_path_loss: list[bool]
    has_delays: list[bool]  # an array of delays beside it has an axis as long


def known_layout(
    shape: Sequence[int], named: list[Role], name: str, delay_sizes: set[int], seen: Evidence
) -> Layout | None:
    """Leading axes of cells, and one of parts, are no part of a layout."""
    if any(role not in (Role.OPEN, Role.SERIES, Role.PARTS) for role in named):
        return None
    axes = [axis for axis, role in enumerate(named) if role is Role.OPEN]
    form = _Form(
        name.rpartition("/")[2].lower(),
        [shape[axis] for axis in axes],
        [shape[axis] == 1 or seen.likeness[axis] > SOMEWHAT_ALIKE for axis in axes],
        [seen.has_path_loss[axis] for axis in axes],
        [shape[axis] in delay_sizes and not seen.is_alike[axis] for axis in axes],
    )
    is_named = form.word.startswith("coeff") or form.word in ("a", "cir")
    for maker, roles_of in (("Sionna", _sionna), ("QuaDRiGa", _quadriga), ("a tool", _by_shape)):
        if roles := roles_of(form):
            whole = dict(enumerate(named)) | dict(zip(axes, roles, strict=True))
            is_proven = _S in roles and (is_named or form.has_delays[roles.index(_S)])
            return Layout([*whole.values()], f"as in {maker}'s layout" * is_proven, True, is_proven)
    return None


def _sionna(form: _Form) -> list[Role]:
    """Perhaps a batch; both ends with their antennas; paths or symbols; and time or subcarriers."""
    count, is_of_paths = len(form.sizes), form.word in ("a", "cir")
    if not (count in (6, 7) or (count == 5 and (is_of_paths or form.has_delays[-1]))):
        return []
    batch = count == 7
    receivers, their_antennas, transmitters, antennas = form.sizes[batch : batch + 4]
    is_uplink = (their_antennas, transmitters) > (antennas, receivers)
    # Paths differ in power, where time steps do not.
    has_paths = is_of_paths or form.has_delays[batch + 4] or form.has_path_loss[batch + 4]
    has_paths |= form.sizes[-1] == 1 and not form.is_alike[batch + 4]  # or it had no band at all
    ends = [_O, _A, _P, _O] if is_uplink else [_P, _O, _O, _A]
    return [*[_P] * batch, *ends, _S if has_paths else _O, _O][:count]


def _quadriga(form: _Form) -> list[Role]:
    """Both ends' antennas, paths, and snapshots unless there is only one."""
    if len(form.sizes) not in (3, 4) or not (form.word.startswith("coeff") or form.has_delays[2]):
        return []
    return [*([_A, _O] if form.sizes[0] > form.sizes[1] else [_O, _A]), _S, _P][: len(form.sizes)]


def _by_shape(form: _Form) -> list[Role]:
    """DeepMIMO has users, their antennas, the base station's, and subcarriers. DICHASUS has
    points, arrays, their rows, their columns, and subcarriers."""
    sizes, is_alike = form.sizes, form.is_alike
    if len(sizes) not in (4, 5) or sizes[0] == 1 or not is_alike[-1]:
        return []
    if len(sizes) == 4:
        is_handset = sizes[1] <= min(4, sizes[2]) and not form.has_path_loss[1]
        return [_P, _O, _A, _O] * (is_handset and (is_alike[1] or not is_alike[2]))
    return [_P, _A, _A, _A, _O] * (max(sizes[1:4]) <= 8 and not any(is_alike[1:4]))
