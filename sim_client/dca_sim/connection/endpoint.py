"""Where a command's server is, and how to reach it."""

from dataclasses import dataclass

from dca_sim.client import CellClient, SchedulerClient, Tls
from dca_sim.client._cell.pipeline import CellListener
from dca_sim.client._connection.channels import local_path, split_addresses
from dca_sim.client._frames.base import Listener
from dca_sim.client._frames.requests import CellLike, PolicyLike

_FRAME_TIMEOUT_S = 30  # an emulated cell can sit out a restart


@dataclass(frozen=True)
class Endpoint:
    address: str  # or several, by commas
    tls: Tls | None = None

    @property
    def is_local(self) -> bool:
        return any(map(local_path, split_addresses(self.address)))

    def in_turn(self, number: int) -> str:
        addresses = split_addresses(self.address)
        return addresses[number % len(addresses)]

    def client(
        self,
        cell: CellLike,
        policy: PolicyLike = None,
        cell_id: str = "",
        on_response: Listener | None = None,
    ) -> SchedulerClient:
        return SchedulerClient(
            self.address,
            cell,
            policy,
            cell_id=cell_id,
            timeout_s=_FRAME_TIMEOUT_S,
            tls=self.tls,
            on_response=on_response,
        )

    def cell_client(self, on_schedule: CellListener | None = None) -> CellClient:
        return CellClient(
            self.address, timeout_s=_FRAME_TIMEOUT_S, tls=self.tls, on_schedule=on_schedule
        )
