"""Which of a file's arrays is the channel."""

import re
from pathlib import Path

from dca_sim.traces.channels.stored import Stored, with_parts
from dca_sim.traces.tables.text import Doubt, FileError

_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_COORDINATES = re.compile(
    r"(ue|rx|tx|bs|user)?(pos|position|loc|location|coord|coordinate)s?|x|y|z|xy|xyz|lat|lon|latitude"
    r"|longitude|time|times|timestamps?|delays?|tau|freqs?|frequency|frequencies|index|id|no"
)
_CHANNELS = ("h", "csi", "cfr", "cir", "chan", "channel", "channels", "coeff")
_MOST_SHOWN = 20


def imaginary_names(name: str) -> list[str]:
    """Return what the other part may be called, if this name is that of a real part."""
    names = []
    for real, imaginary in _PARTS:
        at_an_edge = rf"(?<![a-z]){real}|{real}(?![a-z])" if real[1:] else rf"{real}(?![a-z])"
        for found in re.finditer(at_an_edge, name, re.IGNORECASE):
            forms = imaginary, imaginary.upper(), imaginary.title()
            names += [name[: found.start()] + form + name[found.end() :] for form in forms]
    return [*dict.fromkeys(names)]


def is_coordinate(name: str) -> bool:
    words = [word.lower() for word in _WORDS.findall(name.rpartition("/")[2])]
    return any(map(_COORDINATES.fullmatch, words)) and not set(words) & set(_CHANNELS)


def chosen_array(
    path: Path, found: dict[str, Stored], variable: str | None, is_axis_given: bool
) -> tuple[str, Stored, list[str]]:
    """Return the named array, or else the largest complex one, or else the largest."""
    arrays = _with_parts_joined(found)
    listing = ", ".join(f"{name!r} {each.shape}" for name, each in [*found.items()][:_MOST_SHOWN])
    if variable is not None and [*arrays] != [""]:
        for name in (variable.lstrip("/"), variable.replace(".", "/")):
            if name in arrays | found:
                return name, (found | arrays)[name], []
        raise FileError(path, f"it has no array {variable!r}, only {listing}")
    if not arrays:
        raise FileError(path, "it holds no array of numbers (pickles and objects are never loaded)")
    likely = {
        name: each
        for name, each in arrays.items()
        if not is_coordinate(name) and (is_axis_given or not _is_shaped_like_places(name, each))
    }
    if not likely:
        advice = "if one is the channel, give --channel-variable or --antenna-axis"
        raise FileError(path, f"its arrays look like coordinates: {listing}; {advice}")
    name = max(
        likely,
        key=lambda each: (
            likely[each].is_complex or _may_be_paired(likely[each]),
            likely[each].size,
        ),
    )
    twins = [
        other
        for other, each in likely.items()
        if other != name
        and (each.shape, each.is_complex) == (likely[name].shape, likely[name].is_complex)
    ]
    if name.endswith("}"):  # cells of other shapes
        twins = [
            other
            for other in arrays
            if other != name and other.startswith(name.rpartition("{")[0] + "{")
        ]
    doubt = f"{path.name}: {name!r} is taken for the channel, of {len(twins) + 1} such arrays"
    return name, likely[name], [Doubt(f"{doubt}. Choose with --channel-variable.")] * bool(twins)


def _with_parts_joined(found: dict[str, Stored]) -> dict[str, Stored]:
    """A pair keeps the name of its real part."""
    arrays = dict(found)
    for name, real in found.items():
        for other in imaginary_names(name) if name in arrays and not real.is_complex else ():
            if (part := arrays.get(other)) and part.shape == real.shape and not part.is_complex:
                arrays[name] = with_parts(real, arrays.pop(other))
                break
    return arrays


def _may_be_paired(stored: Stored) -> bool:
    return len(stored.shape) > 2 and stored.shape[-1] == 2


def _is_shaped_like_places(name: str, stored: Stored) -> bool:
    sizes = sorted(size for size in stored.shape if size > 1)
    is_narrow = len(sizes) < 2 or (len(sizes) == 2 and sizes[0] <= 3)
    return is_narrow and not stored.is_complex and name.lower() not in _CHANNELS
