"""What an emulator imports to talk to the service. The names in `__all__` are public."""

from dca_sim.client._cell.client import CellClient, RefusedReportError
from dca_sim.client._cell.five_qi import five_qi_flow
from dca_sim.client._cell.schedules import AbandonedBlock, Grant, Schedule
from dca_sim.client._connection.channels import Tls
from dca_sim.client._errors import SchedulerError
from dca_sim.client._frames.asynchronous import AsyncSchedulerClient
from dca_sim.client._frames.blocking import SchedulerClient
from dca_sim.client._frames.estimates import ChannelEstimates
from dca_sim.client._frames.served_rates import ServedRates
from dca_sim.client._slots.tracker import DroppedBlock, SlotTracker, Transmission
from dca_sim.client._units import bytes_to_bits, cqi_to_snr_db

__all__ = [
    "AbandonedBlock",
    "AsyncSchedulerClient",
    "CellClient",
    "ChannelEstimates",
    "DroppedBlock",
    "Grant",
    "RefusedReportError",
    "Schedule",
    "SchedulerClient",
    "SchedulerError",
    "ServedRates",
    "SlotTracker",
    "Tls",
    "Transmission",
    "bytes_to_bits",
    "cqi_to_snr_db",
    "five_qi_flow",
]
