"""The layouts of the field's tools, told by an array's form, its name and its data."""

from collections.abc import Sequence
from typing import NamedTuple

from dca_sim.traces.channels.evidence import Evidence
from dca_sim.traces.channels.roles import Role

_A, _P, _O, _S = Role.ANTENNAS, Role.POSITIONS, Role.ONE, Role.PATHS
_SOMEWHAT_ALIKE = 0.5


class Layout(NamedTuple):
    roles: list[Role]
    basis: str  # why, in words; empty for a guess


class _Form(NamedTuple):
    """Of the axes that have no name."""

    word: str  # the array's own name
    sizes: list[int]
    is_alike: list[bool]
    has_path_loss: list[bool]
    has_delays: list[bool]  # an array of delays beside it has an axis as long
    is_paired: bool  # a last axis of parts follows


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
        [shape[axis] == 1 or seen.likeness[axis] > _SOMEWHAT_ALIKE for axis in axes],
        [seen.has_path_loss[axis] for axis in axes],
        [shape[axis] in delay_sizes and not seen.is_alike[axis] for axis in axes],
        named[-1] is Role.PARTS,
    )
    makers = {
        "Sionna": _sionna,
        "QuaDRiGa": _quadriga,
        "DICHASUS": _dichasus,
        "DeepMIMO": _deepmimo,
    }
    for maker, roles_of in makers.items():
        if roles := roles_of(form):
            whole = dict(enumerate(named)) | dict(zip(axes, roles, strict=True))
            return Layout([*whole.values()], f"as in {maker}'s layout")
    return None


def _sionna(form: _Form) -> list[Role]:
    """Perhaps a batch; both ends with their antennas; paths or symbols; and time or subcarriers."""
    count, is_of_paths = len(form.sizes), form.word in ("a", "cir")
    if not (count in (6, 7) or (count == 5 and (is_of_paths or form.has_delays[-1]))):
        return []
    batch = count == 7
    receivers, their_antennas, transmitters, antennas = form.sizes[batch : batch + 4]
    is_uplink = (their_antennas, transmitters) > (antennas, receivers)
    has_paths = is_of_paths or not form.is_alike[batch + 4]
    ends = [_O, _A, _P, _O] if is_uplink else [_P, _O, _O, _A]
    return [*[_P] * batch, *ends, _S if has_paths else _O, _O][:count]


def _quadriga(form: _Form) -> list[Role]:
    """Both ends' antennas, paths, and snapshots unless there is only one."""
    if len(form.sizes) not in (3, 4) or not (form.word.startswith("coeff") or form.has_delays[2]):
        return []
    return [*([_A, _O] if form.sizes[0] > form.sizes[1] else [_O, _A]), _S, _P][: len(form.sizes)]


def _dichasus(form: _Form) -> list[Role]:
    """Points; antennas, or else arrays, their rows and their columns; and subcarriers."""
    if len(form.sizes) not in (3, 5) or min(form.sizes) == 1 or not form.is_alike[-1]:
        return []
    if len(form.sizes) == 3:
        return [_P, _A, _O] * (form.is_paired and form.sizes[1] in range(4, 129, 4))
    return [_P, _A, _A, _A, _O] * (max(form.sizes[1:4]) <= 8 and not form.is_alike[1])


def _deepmimo(form: _Form) -> list[Role]:
    """Users, their antennas, the base station's, and subcarriers."""
    if len(form.sizes) != 4 or form.sizes[0] == 1:
        return []
    _, own, antennas, _ = form.sizes
    is_confirmed = form.word.startswith("channel") or form.has_path_loss[0]
    if own == 1:
        return [_P, _O, _A, _O] * (form.is_alike[3] or is_confirmed)
    is_other = form.is_alike[2] and not form.is_alike[1]  # antennas, and then symbols
    is_other |= form.has_path_loss[1] or form.is_paired or not form.is_alike[3]
    least = own if is_confirmed else (2 if own == 2 else 4) * own
    return [_P, _O, _A, _O] * (antennas >= least and not is_other)
