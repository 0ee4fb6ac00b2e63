"""A cell stream in the host's own process."""

from dca.v1.cell_pb2 import SlotReport, SlotSchedule
from dca_scheduler.frames.policies.table import DEFAULT_POLICY
from dca_scheduler.request.errors import InvalidRequestError
from dca_scheduler.slots.plugins import SlotPolicyPlugin
from dca_scheduler.wire.cell_session import CellSession


class CellScheduler:
    """One NR cell, scheduled exactly as a stream of `CellService` would. For one thread at a time.

    >>> news = {"csi": [{"ue": 7, "cqi": 9}], "buffers": {"ue": [7], "bits": [10**6]}}
    >>> cell = {"config": {"antennas": 4, "prbs": 52}, "ues": [{"id": 7}]}
    >>> report = SlotReport(downlink={"symbols": 12}, **cell, **news)
    >>> pdsch = CellScheduler().step(report).pdsch
    >>> pdsch.ue, pdsch.prbs, pdsch.mcs
    ([7], [52], [15])
    """

    def __init__(self, plugin: SlotPolicyPlugin | None = None) -> None:
        """A `plugin` sets the priorities, in place of the policy that the cell's `config` names."""
        if not (plugin is None or isinstance(plugin, SlotPolicyPlugin)):
            raise InvalidRequestError("CellScheduler takes a SlotPolicyPlugin, or nothing")
        self._session = CellSession(DEFAULT_POLICY, plugin=plugin)

    def step(self, report: SlotReport) -> SlotSchedule:
        """Take in the report, and schedule its slot.

        A bad report raises `InvalidRequestError` and changes nothing. The first call compiles the
        kernels, or loads them from the cache.
        """
        if not isinstance(report, SlotReport):
            raise InvalidRequestError("step takes a dca.v1.cell_pb2.SlotReport")
        schedule, _, _ = self._session.step(report.SerializeToString())
        return SlotSchedule.FromString(schedule)
