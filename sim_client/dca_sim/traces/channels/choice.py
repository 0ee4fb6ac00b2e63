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


def _words_in(name: str) -> set[str]:
    return {word.lower() for word in _WORDS.findall(name.rpartition("/")[2])}


def _is_channel(name: str) -> bool:
    return bool(_words_in(name) & {*_CHANNELS} or re.search("(?i)freq.*resp", name))


def is_coordinate(name: str) -> bool:
    return any(map(_COORDINATES.fullmatch, _words_in(name))) and not _is_channel(name)


def chosen_array(
    path: Path, found: dict[str, Stored], variable: str | None, is_axis_given: bool
) -> tuple[str, Stored, list[str]]:
    """Return the named array, or else the likeliest: by content, then by name, then by size."""
    arrays = _with_parts_joined(found)
    listing = ", ".join(f"{name!r} {each.shape}" for name, each in [*found.items()][:_MOST_SHOWN])
    if variable is not None and [*arrays] != [""]:
        for name in (variable.lstrip("/"), variable.replace(".", "/")):
            if name in arrays | found:
                return name, (found | arrays)[name], []
        raise FileError(path, f"it has no array {variable!r}, only {listing}")
    if not arrays:
        raise FileError(path, "it holds no array of numbers (pickles and objects are never loaded)")
    likely = [name for name, each in arrays.items() if not _holds_places(name, each)]
    if not (likely or is_axis_given):
        advice = "if one is the channel, give --antenna-axis"
        raise FileError(path, f"its arrays look like coordinates: {listing}; {advice}")
    name, *others = sorted(likely or arrays, key=lambda n: _merit(n, arrays[n]), reverse=True)
    rivals = [n for n in others if _content(arrays[n]) == _content(arrays[name])]
    rivals += filter(_is_channel, others * (not _is_channel(name)))
    if _is_channel(name):  # and so it says itself, unless a larger array does not agree
        rivals = [n for n in rivals if _is_channel(n) or arrays[n].size > arrays[name].size]
    if not rivals:
        return name, arrays[name], []
    doubt = f"{path.name}: {name!r} is taken for the channel, but {rivals[0]!r} may be"
    return name, arrays[name], [Doubt(f"{doubt}. Choose with --channel-variable.")]


def _content(stored: Stored) -> tuple[bool, bool]:
    """Whether it is a matrix, and whether it is complex or may hold both parts."""
    shape, is_matrix = stored.shape, sum(size > 1 for size in stored.shape) > 1
    return is_matrix, stored.is_complex or (len(shape) > 2 and 2 in (shape[0], shape[-1]))


def _merit(name: str, stored: Stored) -> tuple[int, ...]:
    return *_content(stored), _is_channel(name), stored.size


def _with_parts_joined(found: dict[str, Stored]) -> dict[str, Stored]:
    """A pair keeps the name of its real part."""
    arrays = dict(found)
    for name, real in found.items():
        for other in imaginary_names(name) if name in arrays and not real.is_complex else ():
            if (part := arrays.get(other)) and part.shape == real.shape and not part.is_complex:
                arrays[name] = with_parts(real, arrays.pop(other))
                break
    return arrays


def _holds_places(name: str, stored: Stored) -> bool:
    sizes = sorted(size for size in stored.shape if size > 1)
    is_narrow = len(sizes) < 2 or (len(sizes) == 2 and sizes[0] <= 3)
    return not (stored.is_complex or _is_channel(name)) and (is_narrow or is_coordinate(name))
