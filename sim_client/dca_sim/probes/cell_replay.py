"""Sending a recording's cell streams again, and telling where the schedules differ."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from dca.recording import RecordedSlot
from dca.v1 import cell_pb2 as pb
from dca.v1.scheduler_pb2 import ScheduleRequest
from dca_sim.client import CellClient
from dca_sim.client._errors import refusal_of

_WHOLE = [
    name for name in pb.Pdsch.DESCRIPTOR.fields_by_name if name not in ("sinr_db", "precoders")
]


class CellReplayer:
    """Each recorded stream gets a stream of its own, which stays open until `clients` closes."""

    def __init__(
        self,
        clients: ExitStack,
        new_client: Callable[[], CellClient],
        change: Callable[[ScheduleRequest], None] | None,
    ) -> None:
        """Of `change`, only what it does to the policy counts."""
        self._clients, self._new_client, self._change = clients, new_client, change
        self._by_stream: dict[int, CellClient] = {}
        self.cell_ids: dict[int, str] = {}

    def send(self, recorded: RecordedSlot) -> pb.SlotSchedule:
        stream, report, schedule = recorded
        if stream not in self._by_stream:
            self._by_stream[stream] = self._clients.enter_context(self._new_client())
        if report.HasField("config"):
            self.cell_ids[stream] = report.config.cell_id
            # The server that is asked now may have another default.
            report.config.policy.name = report.config.policy.name or schedule.policy
            if self._change is not None:
                self._change(request := ScheduleRequest(policy=report.config.policy))
                report.config.policy.CopyFrom(request.policy)
        return self._by_stream[stream].send(report)


def differing_fields(old: pb.SlotSchedule, new: pb.SlotSchedule) -> list[str]:
    if old.error.code != new.error.code:
        return ["error"]
    fields = [name for name in _WHOLE if getattr(old.pdsch, name) != getattr(new.pdsch, name)]
    if not fields:  # another CPU may round differently
        beams = (np.frombuffer(each.pdsch.precoders, "<c8") for each in (old, new))
        fields += ["sinr_db"] * (not np.allclose(old.pdsch.sinr_db, new.pdsch.sinr_db, atol=0.01))
        fields += ["precoders"] * (not np.allclose(next(beams), next(beams), atol=1e-3))
    return fields + [
        name for name in ("sound", "abandoned") if getattr(old, name) != getattr(new, name)
    ]


def in_words(schedule: pb.SlotSchedule) -> str:
    if schedule.HasField("error"):
        return str(refusal_of(schedule.error))
    pdsch = schedule.pdsch
    rows = zip(pdsch.ue, pdsch.layers, pdsch.first_prb, pdsch.prbs, strict=False)
    shown = (f"{ue}×{layers} on {first}–{first + prbs - 1}" for ue, layers, first, prbs in rows)
    return "; ".join(shown) or "nobody"
