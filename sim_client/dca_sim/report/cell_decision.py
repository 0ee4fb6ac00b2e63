"""One slot of a cell stream, with each UE and the scheduler's reason."""

from typing import Any

from dca.v1 import cell_pb2 as pb
from dca_sim.report.document import NOTHING, Document, Table, figure, share

_GRANT_COLUMNS = ("first_prb", "prbs", "layers", "mcs", "tbs_bits", "transmission")
_HEADERS = (
    "UE",
    "Reason",
    "PRBs",
    "Rank",
    "MCS",
    "TBS",
    "Weight",
    "PF avg",
    "SNR dB",
    "OLLA dB",
    "SRS",
)
_CAPTION = (
    "PF avg is proportional fairness's average rate, in Mbit/s; a newcomer's starts near the "
    "others'. SRS is the share of the channel that the last SRS explains."
)


def ue_verdicts(schedule: pb.SlotSchedule) -> list[dict[str, Any]]:
    pdsch = schedule.pdsch
    grants = {
        ue: {name: getattr(pdsch, name)[row] for name in _GRANT_COLUMNS}
        for row, ue in enumerate(pdsch.ue)
    }
    return [
        {field.name: getattr(status, field.name) for field in status.DESCRIPTOR.fields}
        | {"served": status.id in grants, "grant": grants.get(status.id)}
        | {"reason_slots": dict(sorted(status.reason_slots.items(), key=lambda each: -each[1]))}
        for status in schedule.ues
    ]


def _row(ue: dict[str, Any]) -> list[str]:
    shown = [NOTHING] * 4
    if grant := ue["grant"]:
        prbs = f"{grant['first_prb']}–{grant['first_prb'] + grant['prbs'] - 1}"
        shown = [prbs, str(grant["layers"]), str(grant["mcs"]), f"{grant['tbs_bits']:,}"]
    return [
        *(
            str(ue["id"]),
            ue["reason"],
            *shown,
            figure(ue["weight"]),
            figure(ue["served_bps"] / 1e6),
        ),
        *(f"{ue['snr_db']:.1f}", f"{ue['link_offset_db']:.1f}", share(ue["freshness"])),
    ]


def cell_decision_document(schedule: pb.SlotSchedule, ues: list[dict[str, Any]]) -> Document:
    tables = [Table("UEs", _HEADERS, [*map(_row, ues)], _CAPTION, 2)]
    if len(ues) == 1:
        counts = ues[0]["reason_slots"]
        rows = [[name, f"{n:,}", share(n / sum(counts.values()))] for name, n in counts.items()]
        tables.append(Table("Its downlink slots so far", ("Reason", "Slots", "Share"), rows))
    granted = ", ".join(map(str, schedule.pdsch.ue)) or "nobody"
    return Document(f"Slot {schedule.slot}", f"Granted: {granted}.", sections=[*tables])
