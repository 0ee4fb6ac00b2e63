"""Building one cell's requests."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dca.v1 import scheduler_pb2 as pb

CellLike = pb.Cell | Mapping[str, Any]
PolicyLike = pb.Policy | Mapping[str, Any] | str | None


class RequestBuilder:
    """Keeps what one frame hands to the next: the frame counter and the last decision."""

    def __init__(self, cell: CellLike, policy: PolicyLike, cell_id: str) -> None:
        if isinstance(policy, str):
            policy = {"name": policy}
        fields: dict[str, Any] = {"cell": cell, "policy": policy, "cell_id": cell_id}
        self.template = pb.ScheduleRequest(**fields)
        self.previous: pb.Decision | None = None
        self._next_frame = 0

    def build(
        self,
        columns: Mapping[str, ArrayLike | None],
        channel: ArrayLike | None,
        power_over_noise_db: float | None,
    ) -> pb.ScheduleRequest:
        request = pb.ScheduleRequest()
        request.CopyFrom(self.template)
        for name, values in columns.items():
            if name not in pb.Users.DESCRIPTOR.fields_by_name:
                known = ", ".join(pb.Users.DESCRIPTOR.fields_by_name)
                raise TypeError(f"{name!r} is no column of Users; they are {known}")
            if values is not None:
                try:
                    getattr(request.users, name).extend(np.asarray(values).tolist())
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
        if self.previous is not None:
            request.previous.CopyFrom(self.previous)
        request.frame = self._next_frame
        self._next_frame += 1
        return request
