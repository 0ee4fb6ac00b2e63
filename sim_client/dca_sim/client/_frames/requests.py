"""Building one cell's requests."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._frames.estimates import ChannelEstimates
from dca_sim.client._frames.served_rates import ServedRates

CellLike = pb.Cell | Mapping[str, Any]
PolicyLike = pb.Policy | Mapping[str, Any] | str | None
SlotLike = pb.Slot | Mapping[str, Any]
Columns = Mapping[str, ArrayLike | None]


def enum_label(prefix: str, value: object) -> object:
    """Spell a word such as `equal-power` as the contract does. A number stays as it is."""
    if not isinstance(value, str):
        return value
    return prefix + value.upper().replace("-", "_").removeprefix(prefix)


def weighs_by_served_rate(policy: pb.Policy) -> bool:
    if policy.weighting:
        return policy.weighting == pb.WEIGHTING_SERVED_RATE
    return policy.name.lower() == "pf"


def cell_message(cell: CellLike) -> pb.Cell:
    if isinstance(cell, pb.Cell):
        return cell
    split = enum_label("POWER_SPLIT_", cell.get("power_split"))
    fields: dict[str, Any] = {**cell, "power_split": split}
    return pb.Cell(**fields)


def with_learnt_speeds(columns: Columns, ids: list[int], estimates: ChannelEstimates) -> Columns:
    """Give a speed to each user that has no coherence, speed or mobility of the host's own."""
    speeds_kmh, is_known = np.full(len(ids), np.nan), np.zeros(len(ids), bool)
    for name in ("coherence", "speed_kmh", "mobility"):
        if (given := columns.get(name)) is None or not (values := np.asarray(given)).size:
            continue
        if values.shape != is_known.shape or (name != "mobility" and values.dtype.kind == "U"):
            return columns  # to be refused, by its name
        if name == "speed_kmh":
            speeds_kmh = values.astype(float)
            is_known |= ~np.isnan(speeds_kmh)
        else:
            unknown = (0, "MOBILITY_UNSPECIFIED")
            is_known |= [enum_label("MOBILITY_", each) not in unknown for each in values.tolist()]
    if is_known.all():
        return columns
    return {**columns, "speed_kmh": np.where(is_known, speeds_kmh, estimates.speeds_kmh(ids))}


class RequestBuilder:
    """Keeps what one frame hands to the next: the counter, the last decision, the estimates."""

    def __init__(
        self, cell: CellLike, policy: PolicyLike, cell_id: str, keep_estimates: bool
    ) -> None:
        if isinstance(policy, str):
            policy = {"name": policy}
        if isinstance(policy, Mapping) and "weighting" in policy:
            policy = {**policy, "weighting": enum_label("WEIGHTING_", policy["weighting"])}
        fields: dict[str, Any] = {"cell": cell_message(cell), "policy": policy, "cell_id": cell_id}
        self.template = pb.ScheduleRequest(**fields)
        self.previous: pb.Decision | None = None
        self._next_frame = 0
        self._served_rates = ServedRates() if weighs_by_served_rate(self.template.policy) else None
        self._estimates = self._new_estimates() if keep_estimates else None
        self._last_delivery: tuple[pb.Decision, list[float]] | None = None

    def build(
        self,
        columns: Columns,
        channel: ArrayLike | None,
        power_over_noise_db: float | None,
    ) -> pb.ScheduleRequest:
        if (estimates := self._estimates) is not None:
            ids = np.asarray(columns.get("id", ())).reshape(-1).tolist()
            if channel is None:
                kept = estimates.reports(ids)
                channel = kept.pop("channel")
                columns = kept | {name: each for name, each in columns.items() if each is not None}
            columns = with_learnt_speeds(columns, ids, estimates)
        request = self._request(columns, channel, power_over_noise_db)
        if self._served_rates is not None and not request.users.served_rate:
            if self._last_delivery is not None:
                last, bits = self._last_delivery
                self._served_rates.record(last.user_ids, bits, last.frame_length)
                self._last_delivery = None
            request.users.served_rate.extend(self._served_rates.column(request.users.id))
        if self.previous is not None:
            request.previous.CopyFrom(self.previous)
        return request

    def build_slot(
        self,
        slot: SlotLike,
        frame: int | None,
        columns: Columns,
        channel: ArrayLike | None,
        power_over_noise_db: float | None,
    ) -> pb.ScheduleRequest:
        """Nothing is carried over: that is `SlotTracker`'s job."""
        self._next_frame = self._next_frame if frame is None else frame
        request = self._request(columns, channel, power_over_noise_db)
        request.slot.CopyFrom(slot if isinstance(slot, pb.Slot) else pb.Slot(**slot))
        return request

    def _request(
        self, columns: Columns, channel: ArrayLike | None, power_over_noise_db: float | None
    ) -> pb.ScheduleRequest:
        request = pb.ScheduleRequest()
        request.CopyFrom(self.template)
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
        if channel is not None:
            matrix = np.asarray(channel, "<c8")
            # The wire has no shape, so a transposed matrix would be misread in silence.
            if matrix.shape != (shape := (len(request.users.id), request.cell.antennas)):
                raise ValueError(f"channel has shape {matrix.shape}, not users × antennas, {shape}")
            request.channel.complex64 = matrix.tobytes()
            if power_over_noise_db is not None:
                request.channel.power_over_noise_db = power_over_noise_db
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
