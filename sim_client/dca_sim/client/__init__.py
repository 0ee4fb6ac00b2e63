"""What an emulator imports to talk to the service. The names in `__all__` are public."""

from dca_sim.client._asyncio import AsyncSchedulerClient
from dca_sim.client._blocking import SchedulerClient
from dca_sim.client._connection import Tls
from dca_sim.client._errors import SchedulerError
from dca_sim.client._estimates import ChannelEstimates
from dca_sim.client._served_rates import ServedRates
from dca_sim.client._tracker import DroppedBlock, SlotTracker, Transmission
from dca_sim.client._units import bytes_to_bits, cqi_to_snr_db

__all__ = [
    "AsyncSchedulerClient",
    "ChannelEstimates",
    "DroppedBlock",
    "SchedulerClient",
    "SchedulerError",
    "ServedRates",
    "SlotTracker",
    "Tls",
    "Transmission",
    "bytes_to_bits",
    "cqi_to_snr_db",
]
