"""Building one cell's requests."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._arrays import Floats
from dca_sim.client._estimates import ChannelEstimates
from dca_sim.client._served_rates import ServedRates

CellLike = pb.Cell | Mapping[str, Any]
PolicyLike = pb.Policy | Mapping[str, Any] | str | None


def enum_label(prefix: str, value: object) -> object:
    """Spell a word such as `equal-power` as the contract does. A number stays as it is."""
    if not isinstance(value, str):
        return value
    return prefix + value.upper().replace("-", "_").removeprefix(prefix)


def weighs_by_served_rate(policy: pb.Policy) -> bool:
    if policy.weighting:
        return policy.weighting == pb.WEIGHTING_SERVED_RATE
    return policy.name.lower() == "pf"


def fill_speeds(users: pb.Users, learnt_kmh: Floats) -> None:
    """Give a speed to each user that has no coherence, speed or mobility of the host's own."""
    count = len(users.id)
    if all(len(each) in (0, count) for each in (users.coherence, users.speed_kmh, users.mobility)):
        speeds_kmh = np.array(users.speed_kmh or [np.nan] * count)
        is_known = ~np.isnan(speeds_kmh) | np.array(users.coherence or 0, bool)
        is_known |= np.array(users.mobility or 0, bool)
        if not is_known.all():
            users.speed_kmh[:] = np.where(is_known, speeds_kmh, learnt_kmh).tolist()


class RequestBuilder:
    """Keeps what one frame hands to the next: the counter, the last decision, the estimates."""

    def __init__(
        self, cell: CellLike, policy: PolicyLike, cell_id: str, keep_estimates: bool
    ) -> None:
        if isinstance(policy, str):
            policy = {"name": policy}
        if isinstance(policy, Mapping) and "weighting" in policy:
            policy = {**policy, "weighting": enum_label("WEIGHTING_", policy["weighting"])}
        if isinstance(cell, Mapping) and "power_split" in cell:
            cell = {**cell, "power_split": enum_label("POWER_SPLIT_", cell["power_split"])}
        fields: dict[str, Any] = {"cell": cell, "policy": policy, "cell_id": cell_id}
        self.template = pb.ScheduleRequest(**fields)
        self.previous: pb.Decision | None = None
        self._next_frame = 0
        self._served_rates = ServedRates() if weighs_by_served_rate(self.template.policy) else None
        self._estimates = self._new_estimates() if keep_estimates else None
        self._last_delivery: tuple[pb.Decision, list[float]] | None = None

    def build(
        self,
        columns: Mapping[str, ArrayLike | None],
        channel: ArrayLike | None,
        power_over_noise_db: float | None,
    ) -> pb.ScheduleRequest:
        request = pb.ScheduleRequest()
        request.CopyFrom(self.template)
        estimates = self._estimates
        if estimates is not None and channel is None:
            kept = estimates.reports(np.asarray(columns.get("id")).reshape(-1).tolist())
            channel = kept.pop("channel")
            columns = kept | {name: each for name, each in columns.items() if each is not None}
        for name, values in columns.items():
            if name not in pb.Users.DESCRIPTOR.fields_by_name:
                known = ", ".join(pb.Users.DESCRIPTOR.fields_by_name)
                raise TypeError(f"{name!r} is no column of Users; they are {known}")
            if values is not None:
                try:
                    entries = np.asarray(values).tolist()
                    if name == "mobility":
                        entries = [enum_label("MOBILITY_", entry) for entry in entries]
                    getattr(request.users, name).extend(entries)
                except (TypeError, ValueError) as error:
                    raise ValueError(f"users.{name}: {error}") from None
        if estimates is not None:
            fill_speeds(request.users, estimates.speeds_kmh(request.users.id))
        if self._served_rates is not None and not request.users.served_rate:
            if self._last_delivery is not None:
                last, bits = self._last_delivery
                self._served_rates.record(last.user_ids, bits, last.frame_length)
                self._last_delivery = None
            request.users.served_rate.extend(self._served_rates.column(request.users.id))
        if channel is not None:
            matrix = np.asarray(channel, "<c8")
            # The wire has no shape, so a transposed matrix would be misread in silence.
            if matrix.shape != (shape := (len(request.users.id), request.cell.antennas)):
                raise ValueError(f"channel has shape {matrix.shape}, not users × antennas, {shape}")
            request.channel.complex64 = matrix.tobytes()
            if power_over_noise_db is not None:
                request.channel.power_over_noise_db = power_over_noise_db
        if self.previous is not None:
            request.previous.CopyFrom(self.previous)
        request.frame = self._next_frame
        self._next_frame += 1
        return request

    def remember(self, request: pb.ScheduleRequest, decision: pb.Decision) -> pb.Decision:
        self.previous = decision
        if self._estimates is not None:
            self._estimates.advance(decision.frame_length)
        if self._served_rates is not None:
            queues = dict(zip(request.users.id, request.users.queue_bits, strict=True))
            data_uses = decision.frame_length - decision.pilot_uses
            promised = zip(decision.user_ids, decision.rate, strict=True)
            self.record_delivery(min(queues[user], rate * data_uses) for user, rate in promised)
        return decision

    def record_delivery(self, bits: Iterable[float]) -> None:
        delivered = [float(amount) for amount in bits]
        if self.previous is None or len(delivered) != len(self.previous.user_ids):
            raise ValueError("record_delivery needs one amount for each user of the last decision")
        self._last_delivery = (self.previous, delivered)

    def _new_estimates(self) -> ChannelEstimates:
        cell = self.template.cell
        uses_per_s = cell.coherence_bandwidth_hz or 75e3
        return ChannelEstimates(
            cell.antennas, carrier_hz=cell.carrier_hz or 2.6e9, units_per_s=uses_per_s
        )

    def record_estimates(
        self, user_ids: ArrayLike, rows: ArrayLike, age: ArrayLike | None, snr_db: ArrayLike | None
    ) -> None:
        self._estimates = self._estimates or self._new_estimates()
        if age is None:
            age = self.previous.frame_length if self.previous else 0
        self._estimates.record(user_ids, rows, age, snr_db)
