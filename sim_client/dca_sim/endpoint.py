"""Where a command's server is, and how to reach it."""

from dataclasses import dataclass

import grpc

from dca_sim.client import SchedulerClient
from dca_sim.client._connection import open_channel
from dca_sim.client._requests import CellLike, PolicyLike

_FRAME_TIMEOUT_S = 120  # an emulated cell can wait, even for a server that is still compiling


@dataclass(frozen=True)
class Endpoint:
    address: str

    def channel(self) -> grpc.Channel:
        return open_channel(self.address)

    def client(
        self, cell: CellLike, policy: PolicyLike = None, cell_id: str = ""
    ) -> SchedulerClient:
        return SchedulerClient(
            self.address, cell, policy, cell_id=cell_id, timeout_s=_FRAME_TIMEOUT_S
        )
