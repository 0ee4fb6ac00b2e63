"""The emulated cell's scheduler: the service, or the same code called as a library."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from dca.v1 import cell_pb2
from dca.v1 import scheduler_pb2 as pb
from dca_sim.client import CellClient, SchedulerClient
from dca_sim.client._cell.pipeline import CellListener
from dca_sim.client._errors import SimError
from dca_sim.client._frames.base import Listener
from dca_sim.client._transport import SlotShape
from dca_sim.connection.endpoint import Endpoint
from dca_sim.scenarios.schema import PolicySettings, Scenario

if TYPE_CHECKING:
    import dca_scheduler

Decision: TypeAlias = "pb.Decision | dca_scheduler.Decision"
SlotDecision: TypeAlias = "pb.SlotDecision | dca_scheduler.SlotDecision"


class Scheduler(Protocol):
    policy: str
    needs_channel: bool
    needs_served_rate: bool
    uses_estimates: bool

    def decide(self, reports: dict[str, Any]) -> Decision:
        """`reports` has the columns of `Users`, and `channel` if the policy reads it."""


class SlotScheduler(Protocol):
    policy: str
    needs_channel: bool

    def decide_slot(self, slot: SlotShape, reports: dict[str, Any]) -> SlotDecision:
        """`reports` is what `SlotTracker.reports` returns."""

    def step(self, report: cell_pb2.SlotReport) -> cell_pb2.SlotSchedule:
        """In place of `decide_slot`, for a cell stream."""


class InvalidDecisionError(SimError):
    """The scheduler asked for a frame or a grant that cannot be sent."""


def listed_name(name: str) -> str:
    return name.lower().replace("_", "-")


class _Needs:
    def __init__(self, settings: PolicySettings, default_name: str, policies: Any) -> None:
        self.policy = listed_name(settings.name or default_name)
        # An unknown name is left for the scheduler to refuse, with its list of names.
        known = [policy for policy in policies if policy.name == self.policy]
        self.needs_channel = any(policy.needs_channel for policy in known)
        self.needs_served_rate = any(policy.needs_served_rate for policy in known)
        self.needs_served_rate |= settings.weighting == "served-rate"
        self.uses_estimates = any(policy.uses_estimates for policy in known)


class RemoteScheduler(_Needs):
    def __init__(
        self, client: SchedulerClient, settings: PolicySettings, cell: CellClient | None = None
    ) -> None:
        self._client, self._cell = client, cell
        described = client.describe()
        super().__init__(settings, described.default_policy, described.policies)

    def decide(self, reports: dict[str, Any]) -> pb.Decision:
        return self._client.schedule(**reports)

    def decide_slot(self, slot: SlotShape, reports: dict[str, Any]) -> pb.SlotDecision:
        return self._client.schedule_slot(slot._asdict(), explain=True, **reports)

    def step(self, report: cell_pb2.SlotReport) -> cell_pb2.SlotSchedule:
        assert self._cell is not None
        return self._cell.step(report)


@contextmanager
def remote_scheduler(
    endpoint: Endpoint,
    scenario: Scenario,
    on_response: Listener | None = None,
    on_schedule: CellListener | None = None,
) -> Iterator[RemoteScheduler]:
    cell = scenario.cell.contract_fields()
    policy = scenario.policy.contract_fields(bool(scenario.carrier))
    with (  # each connects at its first request
        endpoint.client(cell, policy, scenario.name, on_response) as client,
        endpoint.cell_client(on_schedule) as cell_client,
    ):
        yield RemoteScheduler(client, scenario.policy, cell_client)


class LibraryScheduler(_Needs):
    def __init__(self, scenario: Scenario) -> None:
        import dca_scheduler  # Numba is slow to import, and a run over gRPC does without it

        warnings.filterwarnings("ignore", "cell.carrier_hz")  # the command has said so
        policies = dca_scheduler.describe_policies()
        super().__init__(scenario.policy, policies[0].name, policies)
        self._library = dca_scheduler
        try:
            self._cell = dca_scheduler.Cell(**scenario.cell.contract_fields())
            self._policy = dca_scheduler.Policy(
                **scenario.policy.contract_fields(bool(scenario.carrier))
            )
        except dca_scheduler.InvalidRequestError as error:
            raise SimError(str(error)) from None
        self._previous: Any = None
        self._frame = 0
        self._cell_scheduler = dca_scheduler.CellScheduler()
        self._slot_of = cache(lambda shape: dca_scheduler.Slot(**shape._asdict()))

    def decide(self, reports: dict[str, Any]) -> Decision:
        library, columns = self._library, dict(reports)
        channel = columns.pop("channel", None)
        try:
            users = library.Users(**columns)
            decision: Decision = library.schedule(
                self._cell, users, self._policy, channel, previous=self._previous, frame=self._frame
            )
        except (library.InvalidRequestError, library.PolicyError) as error:
            raise SimError(str(error)) from None
        self._previous, self._frame = decision, self._frame + 1
        return decision

    def decide_slot(self, slot: SlotShape, reports: dict[str, Any]) -> SlotDecision:
        library, columns = self._library, dict(reports)
        channel, frame = columns.pop("channel", None), columns.pop("frame")
        try:
            request = self._cell, self._slot_of(slot), library.Users(**columns), self._policy
            decision: SlotDecision = library.schedule_slot(
                *request, channel, frame=frame, explain=True
            )
        except library.InvalidRequestError as error:
            raise SimError(str(error)) from None
        return decision

    def step(self, report: cell_pb2.SlotReport) -> cell_pb2.SlotSchedule:
        try:
            return self._cell_scheduler.step(report)
        except (self._library.InvalidRequestError, self._library.PolicyError) as error:
            raise SimError(str(error)) from None
