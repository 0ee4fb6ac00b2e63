"""The service as the emulated cell's scheduler."""

from typing import Any

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client import SchedulerClient


class RemoteScheduler:
    def __init__(self, client: SchedulerClient, policy_name: str) -> None:
        self._client = client
        described = client.describe()
        self.policy = policy_name.lower().replace("_", "-") or described.default_policy
        # An unknown name is left for the server to refuse, with its list of names.
        known = [policy for policy in described.policies if policy.name == self.policy]
        self.needs_channel = any(policy.needs_channel for policy in known)

    def decide(self, reports: dict[str, Any]) -> pb.Decision:
        return self._client.schedule(**reports)
