"""Small emulated cells, run in this process against a real server."""

from dca_sim.client import SchedulerClient
from dca_sim.frame_cell.emulation import Emulation
from dca_sim.scenarios.inputs import read_inputs
from dca_sim.world.schedulers import RemoteScheduler


def emulate(server, overrides, name="paper", observers=(), wrap=lambda scheduler: scheduler):
    inputs = read_inputs(str(name), {"uses": 3000, "policy.name": "qqs"} | overrides)
    cell, policy = inputs.scenario.cell, inputs.scenario.policy
    with SchedulerClient(
        server.address, cell.contract_fields(), policy.contract_fields(in_slots=False)
    ) as client:
        emulation = Emulation(inputs, wrap(RemoteScheduler(client, policy)))
        emulation.run(observers)
    return emulation.result()
