"""What an emulator imports to talk to the service. The names in `__all__` are public."""

from dca_sim.client._asyncio import AsyncSchedulerClient
from dca_sim.client._blocking import SchedulerClient
from dca_sim.client._connection import Tls
from dca_sim.client._errors import SchedulerError
from dca_sim.client._served_rates import ServedRates

__all__ = ["AsyncSchedulerClient", "SchedulerClient", "SchedulerError", "ServedRates", "Tls"]
