"""The emulated cell's scheduler: the service, or the same code called as a library."""

from typing import Any

from dca.v1 import scheduler_pb2 as pb
from dca_sim.cell.decisions import Decision
from dca_sim.client import SchedulerClient
from dca_sim.errors import SimError
from dca_sim.scenarios.schema import Scenario


class _Needs:
    def __init__(self, name: str, policies: Any) -> None:
        self.policy = name.lower().replace("_", "-")
        # An unknown name is left for the scheduler to refuse, with its list of names.
        known = [policy for policy in policies if policy.name == self.policy]
        self.needs_channel = any(policy.needs_channel for policy in known)
        self.needs_served_rate = any(policy.needs_served_rate for policy in known)


class RemoteScheduler(_Needs):
    def __init__(self, client: SchedulerClient, policy_name: str) -> None:
        self._client = client
        described = client.describe()
        super().__init__(policy_name or described.default_policy, described.policies)

    def decide(self, reports: dict[str, Any]) -> pb.Decision:
        return self._client.schedule(**reports)


class LibraryScheduler(_Needs):
    def __init__(self, scenario: Scenario) -> None:
        import dca_scheduler  # Numba is slow to import, and a run over gRPC does without it

        policies = dca_scheduler.describe_policies()
        super().__init__(scenario.policy.name or policies[0].name, policies)
        self._library = dca_scheduler
        self._scenario = scenario
        self._settings: tuple[dca_scheduler.Cell, dca_scheduler.Policy] | None = None
        self._previous: Any = None
        self._frame = 0

    def decide(self, reports: dict[str, Any]) -> Decision:
        library, columns = self._library, dict(reports)
        channel = columns.pop("channel", None)
        try:
            cell, policy = self._settings = self._settings or (
                library.Cell(**self._scenario.cell.contract_fields()),
                library.Policy(**self._scenario.policy.contract_fields()),
            )
            users = library.Users(**columns)
            decision: Decision = library.schedule(
                cell, users, policy, channel, previous=self._previous, frame=self._frame
            )
        except (library.InvalidRequestError, library.PolicyError) as error:
            raise SimError(str(error)) from None
        self._previous, self._frame = decision, self._frame + 1
        return decision
