"""What each axis of a channel array is: by its name, by a known layout, or by the data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from dca_sim.traces.channels.evidence import Evidence
from dca_sim.traces.channels.stored import STACKED

MAX_ANTENNAS = 1024
_LIKELY_ANTENNAS = 256


class Role(Enum):
    ANTENNAS = "antennas"
    POSITIONS = "positions"
    ONE = "subcarriers, symbols or the like, of which one is taken"
    PATHS = "paths, which are summed"
    PARTS = "real and imaginary parts"
    SERIES = "positions, unless neighbours are alike"
    OPEN = "anything"


_NAMES = {
    Role.PARTS: r"complex|cplx|parts?|re_?im|real_?imag|\bri\b|\biq\b",
    Role.ANTENNAS: r"ant(?![a-z])|ants\b|antenna|elements?\b|\bports?\b",
    Role.ONE: r"carrier|freq|tones?\b|\bsc\b|fft|\bp?rbs?\b|subband|symbol|\bsym\b|ofdm",
    Role.PATHS: r"paths?\b|cluster|\brays?\b|\btaps?\b|delay",
    Role.POSITIONS: r"\bpos|user|\bues?\b|\buts?\b|point|\bloc|batch|draw|\bdrop|reali[sz]",
    Role.SERIES: rf"time|snapshot|sample|slot|frame|\b{STACKED}\b",
}
_A, _P, _O, _S = Role.ANTENNAS, Role.POSITIONS, Role.ONE, Role.PATHS


@dataclass(frozen=True)
class Layout:
    roles: list[Role]
    basis: str  # why, in words; empty for a guess


def role_named(name: str) -> Role:
    words = re.sub(r"[_\d]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", name)).lower()
    found = (
        role for role, pattern in _NAMES.items() if re.search(pattern.replace("_?", " ?"), words)
    )
    return next(found, Role.OPEN)


def layout_of(
    shape: Sequence[int],
    named: list[Role],
    name: str,
    has_delays: bool,
    seen: Evidence,
    given: int | None,
) -> Layout:
    """`named` has the roles that names give. `has_delays`: an array of delays lies beside it."""
    roles, basis = [*named], "by its name"
    known = _known_layout(shape, named, name, has_delays, seen)
    if known and (given is None or known.roles[given] is _A):
        roles, basis = known.roles, known.basis
    if given is not None:
        roles = [Role.OPEN if role is _A else role for role in roles]
        roles[given], basis = _A, "as given"
    if _A in roles:  # of two ends, the base station has more
        ends = [axis for axis, role in enumerate(roles) if role is _A]
        antennas = max(reversed(ends), key=shape.__getitem__)
        if shape[antennas] > 1 and [shape[axis] for axis in ends].count(shape[antennas]) > 1:
            basis = ""
    else:
        antennas, basis = _antennas_by_data(shape, roles, seen)
    roles = [_O if role is _A else role for role in roles]
    roles[antennas] = _A
    return Layout(_rest_settled(shape, roles, seen), basis)


def _known_layout(
    shape: Sequence[int], named: list[Role], name: str, has_delays: bool, seen: Evidence
) -> Layout | None:
    """Leading axes of cells, and a last one of parts, are no part of a layout."""
    if any(role not in (Role.OPEN, Role.SERIES, Role.PARTS) for role in named):
        return None
    axes = [axis for axis, role in enumerate(named) if role is Role.OPEN]
    sizes, word = [shape[axis] for axis in axes], name.rpartition("/")[2].lower()
    is_last_alike = bool(axes) and (sizes[-1] == 1 or seen.likeness[axes[-1]] > 0.5)
    if len(axes) in (6, 7):  # a batch, then both ends with their antennas, and two more
        is_uplink = sizes[-5] > sizes[-3]
        has_paths = has_delays or word in ("a", "cir") or seen.likeness[axes[-2]] < 0.5
        ends = [_O, _A, _P, _O] if is_uplink else [_P, _O, _O, _A]
        maker, roles = "Sionna", [_P] * (len(axes) - 6) + ends + [_S if has_paths else _O, _O]
    elif len(axes) in (3, 4) and (word.startswith("coeff") or has_delays) and word != "a":
        ends = [_A, _O] if sizes[0] > sizes[1] else [_O, _A]
        maker, roles = "QuaDRiGa", [*ends, _S, _P][: len(axes)]
    elif len(axes) == 4 and sizes[2] >= (2 if sizes[1] < 3 else 4) * sizes[1] and sizes[0] > 1:
        if not (is_last_alike or word.startswith("channel")):
            return None
        if sizes[1] > 1 and (seen.is_alike[axes[2]] or seen.has_path_loss[axes[1]]):
            return None
        maker, roles = "DeepMIMO", [_P, _O, _A, _O]
    elif (
        len(axes) == 3
        and named[-1] is Role.PARTS
        and is_last_alike
        and min(sizes) > 1
        and sizes[1] in range(4, 129, 4)
    ):
        maker, roles = "DICHASUS", [_P, _A, _O]
    else:
        return None
    whole = [*named]
    for axis, role in zip(axes, roles, strict=True):
        whole[axis] = role
    antennas = whole.index(_A)
    is_users = seen.has_path_loss[antennas] and not any(
        seen.has_path_loss[n] for n, role in enumerate(whole) if role is _P
    )
    if is_users or not 1 < shape[antennas] <= MAX_ANTENNAS:
        return None
    return Layout(whole, f"as in {maker}'s layout")


def _antennas_by_data(shape: Sequence[int], roles: list[Role], seen: Evidence) -> tuple[int, str]:
    """Where the data does not settle it: the shorter of two axes, or else the last."""
    long = [axis for axis, size in enumerate(shape) if size > 1]
    unnamed = [axis for axis in long if roles[axis] is Role.OPEN]
    if len(unnamed) == 1 and len(long) > 1:
        return unnamed[0], "the only one left"
    unnamed = unnamed or long
    if len(long) <= 2:
        usual = min(reversed(unnamed), key=shape.__getitem__)
        possible = unnamed
    else:
        # Antennas are alike too where every user lies in one direction, so some two must be left.
        possible = [axis for axis in unnamed if not seen.is_alike[axis]]
        if len(possible) + len(long) - len(unnamed) < 2 or not possible:
            return unnamed[-1], ""
        usual = possible[-1]
    flat = [
        axis for axis in possible if not seen.has_path_loss[axis] and shape[axis] <= MAX_ANTENNAS
    ]
    if len(possible) == 2:
        short, longer = sorted(possible, key=shape.__getitem__)
        if shape[short] <= _LIKELY_ANTENNAS < shape[longer]:
            could_be = longer in flat and shape[longer] % (32 if flat == [longer] else 512) == 0
            return (
                short if len(long) == 2 or not could_be else usual
            ), "" if could_be else "the other being too long"
    if len(flat) == 1 and len(long) > 1:
        return flat[0], "where path loss does not differ"
    return (usual if usual in flat or not flat else flat[-1]), ""


def _rest_settled(shape: Sequence[int], roles: list[Role], seen: Evidence) -> list[Role]:
    """If all that is left is alike, as along a dense track, the likeliest of it is positions."""
    rest = [axis for axis, role in enumerate(roles) if role in (Role.OPEN, Role.SERIES)]
    settled = [
        (_O if seen.is_alike[axis] else _P) if axis in rest else role
        for axis, role in enumerate(roles)
    ]
    rest = [axis for axis in rest if shape[axis] > 1]
    if rest and not any(role is _P and size > 1 for role, size in zip(settled, shape, strict=True)):
        for axis in [axis for axis in rest if seen.has_path_loss[axis]] or rest[:1]:
            settled[axis] = _P
    return settled
