"""Gathering a host's news into the next `SlotReport`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dca.v1 import cell_pb2 as pb
from dca_sim.client._frames.requests import enum_label

ConfigLike = pb.CellConfig | Mapping[str, Any]


def config_message(config: ConfigLike) -> pb.CellConfig:
    """A policy may be given by its name."""
    if isinstance(config, pb.CellConfig):
        return config
    fields, policy = dict(config), config.get("policy")
    if isinstance(policy, str):
        fields["policy"] = {"name": policy}
    elif isinstance(policy, Mapping):
        fields["policy"] = {
            **policy,
            "weighting": enum_label("WEIGHTING_", policy.get("weighting")),
        }
    return pb.CellConfig(**fields)


def _entries(values: ArrayLike, name: str, axes: tuple[int, ...], antennas: int, at: int) -> bytes:
    """Bytes have no shape, so a transposed matrix could not be told later. `at` is the axis of the
    gNB's antennas."""
    with np.errstate(over="ignore"):  # an overflow is refused later, by its position
        array = np.asarray(values, "<c8")
    if array.ndim not in axes or (antennas and array.shape[at] != antennas):
        raise ValueError(f"{name}, with {antennas} antennas; its shape is {array.shape}")
    return array.tobytes()


def add_row(harq: pb.HarqFeedback, ue: int, process: int, result: Any, slot: int) -> None:
    """All four or none: a value that protobuf refuses leaves no column longer than another."""
    harq.MergeFrom(pb.HarqFeedback(ue=[ue], process=[process], result=[result], slot=[slot]))


class News:
    """Each method adds to the next report. Its arguments are the fields of `cell.proto`."""

    def __init__(self, config: ConfigLike | None) -> None:
        self._report, self._antennas = pb.SlotReport(), 0
        if config is not None:
            self.configure(config)

    def configure(self, config: ConfigLike) -> None:
        """Give the cell's whole `CellConfig`. Once it runs, only policy and slices may differ."""
        self._report.config.CopyFrom(config_message(config))
        self._antennas = self._report.config.antennas

    def add_ue(self, id: int, **settings: Any) -> None:
        """Add a UE, or replace its settings, which are those of `UeConfig`."""
        self._report.ues.add(id=id, **settings)

    def release_ue(self, ue: int) -> None:
        """Forget the UE whole, with any news of it that has not been sent yet."""
        report = self._report
        for messages, key in ((report.ues, "id"), (report.csi, "ue"), (report.srs, "ue")):
            for place in reversed(range(len(messages))):
                if getattr(messages[place], key) == ue:
                    del messages[place]
        _drop_rows(ue, report.harq.ue, report.harq.process, report.harq.result, report.harq.slot)
        _drop_rows(
            ue,
            report.buffers.ue,
            report.buffers.flow,
            report.buffers.bits,
            report.buffers.waited_ms,
        )
        report.released.append(ue)

    def record_feedback(self, ue: int, process: int, result: bool | str, slot: int) -> None:
        """`result` is True for an ACK and False for a NACK, or a word such as "dtx" or "not-sent".
        `slot` is that of the grant."""
        word = result if isinstance(result, str) else "ack" if result else "nack"
        number: Any = pb.HarqResult.Value(str(enum_label("HARQ_RESULT_", word)))
        add_row(self._report.harq, ue, process, number, slot)

    def record_buffer(
        self, ue: int, bits: float, flow: int = 0, waited_ms: float | None = None
    ) -> None:
        """`bits` is what waits for a first transmission, headers included."""
        wait_ms = math.nan if waited_ms is None else waited_ms
        row = pb.Buffers(ue=[ue], flow=[flow], bits=[math.ceil(bits)], waited_ms=[wait_ms])
        self._report.buffers.MergeFrom(row)

    def record_csi(
        self,
        ue: int,
        slot: int,
        *,
        snr_db: float | None = None,
        rank: int | None = None,
        cqi: int | None = None,
        precoder: ArrayLike | None = None,
    ) -> None:
        """`precoder` is [antenna, layer], or [subband, antenna, layer]."""
        content = b""
        if precoder is not None:
            form = "precoder must be [antenna, layer] or [subband, antenna, layer]"
            content = _entries(precoder, form, (2, 3), self._antennas, -2)
            rank = np.shape(precoder)[-1] if rank is None else rank
        self._report.csi.add(ue=ue, slot=slot, snr_db=snr_db, rank=rank, cqi=cqi, precoder=content)

    def record_srs(
        self,
        ue: int,
        slot: int,
        channel: ArrayLike,
        *,
        snr_db: float | None = None,
        prbs_per_sample: int | None = None,
    ) -> None:
        """`channel` is the downlink's: [sample, UE antenna, antenna]."""
        form = "channel must be [sample, UE antenna, antenna]"
        content = _entries(channel, form, (3,), self._antennas, -1)
        self._report.srs.add(
            ue=ue, slot=slot, channel=content, snr_db=snr_db, prbs_per_sample=prbs_per_sample
        )

    def take_report(
        self,
        slot: int,
        symbols: int | None = None,
        *,
        first_symbol: int | None = None,
        reserved_prbs: Iterable[int] = (),
        max_grants: int | None = None,
        unavailable: Iterable[int] = (),
        srs_ports: int = 0,
        explain: bool = False,
    ) -> pb.SlotReport:
        """Return the news so far as this slot's report. Without `symbols` it has no PDSCH."""
        ending = pb.SlotReport(slot=slot, srs_ports=srs_ports, explain=explain)
        if symbols is not None:
            room = {"first_symbol": first_symbol, "max_grants": max_grants}
            taken = {"reserved_prbs": reserved_prbs, "unavailable": unavailable}
            fields: dict[str, Any] = {"symbols": symbols, **room, **taken}
            ending.downlink.CopyFrom(pb.Downlink(**fields))
        report, self._report = self._report, pb.SlotReport()
        report.MergeFrom(ending)
        return report


def _drop_rows(ue: int, ids: Any, *columns: Any) -> None:
    for place in reversed([place for place, each in enumerate(ids) if each == ue]):
        for column in (ids, *columns):
            del column[place]
