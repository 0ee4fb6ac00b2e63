"""Finding other people's policies, by their entry points."""

import logging
import re
from collections.abc import Collection, Iterator
from importlib.metadata import entry_points
from typing import TypeVar

from dca_scheduler.request.errors import InvalidRequestError
from dca_scheduler.request.settings import listed_name

_Plugin = TypeVar("_Plugin")
_log = logging.getLogger(__name__)
_LONGEST_FAULT = 500


def load_plugins(
    group: str, kind: type[_Plugin], taken: Collection[str], faults: dict[str, str]
) -> Iterator[tuple[str, str, _Plugin]]:
    """Yield each one's name, where it is from, and itself. One that does not load is put in
    `faults`: the rest must still be served."""
    names = set(taken)
    for point in sorted(entry_points(group=group), key=lambda point: point.name):
        name = listed_name(point.name)
        try:
            if name in names or not re.fullmatch(r"[a-z0-9.-]+", name):
                raise ValueError("its name is taken, or is not letters, digits and hyphens")
            if not isinstance(plugin := point.load(), kind):
                raise TypeError(f"{point.value} is no dca_scheduler.{kind.__name__}")
        except (Exception, SystemExit) as error:
            _log.warning("left out the plug-in %r: %r", name, error)
            faults[name] = f"{type(error).__name__}: {error}"[:_LONGEST_FAULT]
            continue
        names.add(name)
        yield name, point.value, plugin


def refuse_if_failed(field: str, name: str, faults: dict[str, str]) -> None:
    if fault := faults.get(listed_name(name)):
        raise InvalidRequestError(f"{field} is {name!r}, a plug-in that failed to load: {fault}")
