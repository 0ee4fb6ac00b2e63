"""A user's own scheduler of a cell stream, named as FILE.py:NAME or MODULE:NAME."""

import copy
import importlib.util
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from dca.v1 import cell_pb2 as pb
from dca_sim.client._cell.pipeline import CellListener
from dca_sim.client._errors import SimError


@cache
def _module_at(path: Path) -> ModuleType:
    sys.path.append(str(path.parent))  # for its own imports
    spec = importlib.util.spec_from_file_location(f"_own_{path.stem}", path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _find(name: str) -> Any:
    source, _, attribute = name.rpartition(":")
    path = Path(source if source.endswith(".py") else f"{source}.py")
    try:
        module = _module_at(path.resolve()) if path.is_file() else import_module(source)
    except (ModuleNotFoundError, TypeError, ValueError) as error:
        if path.is_file():
            raise
        raise SimError(f"--policy {name}: {source} is no file, nor a module ({error})") from None
    if not hasattr(module, attribute):
        raise SimError(f"--policy {name}: {source} has no {attribute}")
    return getattr(module, attribute)


def _new_scheduler(name: str) -> Any:
    """Each cell gets one of its own, so that no run starts with another's state."""
    from dca_scheduler import CellScheduler, SlotPolicyPlugin  # Numba is slow to import

    found = _find(name)
    if isinstance(found, SlotPolicyPlugin):
        return CellScheduler(copy.deepcopy(found))
    is_maker = isinstance(found, type) or (callable(found) and not hasattr(found, "step"))
    scheduler = found() if is_maker else copy.deepcopy(found)
    if not callable(getattr(scheduler, "step", None)):
        raise SimError(f"--policy {name}: it is no SlotPolicyPlugin, and has no step(report)")
    return scheduler


class OwnScheduler:
    """An error in the user's code keeps its traceback."""

    needs_channel = False

    def __init__(self, name: str, on_schedule: CellListener | None = None) -> None:
        self.policy, self._on_schedule = name, on_schedule
        self._scheduler = _new_scheduler(name)

    def step(self, report: pb.SlotReport) -> pb.SlotSchedule:
        schedule = self._scheduler.step(copy.deepcopy(report))  # the referee reads the original
        if not isinstance(schedule, pb.SlotSchedule):
            given = type(schedule).__name__
            raise SimError(f"{self.policy} returned a {given}, and no dca.v1.cell_pb2.SlotSchedule")
        if self._on_schedule is not None:
            self._on_schedule(1, report, schedule)
        return schedule

    def decide_slot(self, *_: object) -> NoReturn:
        raise SimError(f"{self.policy} runs only on a cell stream")
