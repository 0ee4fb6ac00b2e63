"""From `CellConfig` and `UeConfig` to checked settings, with every default applied."""

import math
from dataclasses import fields, replace
from typing import Any

from dca.v1 import cell_pb2 as pb
from dca_scheduler.cell.settings import CellSettings, FlowSettings, SliceSettings, UeSettings
from dca_scheduler.nr.dmrs import MOST_PORTS, MOST_RANK
from dca_scheduler.nr.mcs import TOP_MCS
from dca_scheduler.request import limits
from dca_scheduler.request.errors import (
    InvalidRequestError,
    refusal,
    require_between,
    require_positive,
    require_whole,
)
from dca_scheduler.request.types import Policy
from dca_scheduler.slots.policies import find_slot_rule
from dca_scheduler.wire.decode import set_fields

# For each whole number of `CellConfig`: what unset means, and its bounds.
_CELL_COUNTS = {
    "antennas": (0, 1, limits.CELL_ANTENNAS),
    "prbs": (0, 1, limits.PRBS),
    "numerology": (1, 0, 3),
    "subband_prbs": (4, 1, limits.UINT32),
    "max_layers": (MOST_PORTS, 1, limits.UINT32),
    "max_ues": (MOST_PORTS, 1, limits.UINT32),
    "dmrs_type": (2, 1, 2),
    "dmrs_max_length": (2, 1, 2),
    "harq_processes": (16, 1, 32),
    "max_transmissions": (4, 1, limits.UINT32),
    "feedback_timeout_slots": (40, 1, limits.UINT32),
    "dmrs_additional_position": (0, 0, 3),
    "x_overhead": (0, 0, 18),
}
_MAY_CHANGE = ("policy", "slices")


def _whole(
    given: dict[str, Any], name: str, where: str, usual: int, bounds: tuple[int, int]
) -> int:
    """`where` is the field's name in a refusal, with {} for `name`."""
    value: int = given.get(name, usual)
    require_whole(where.format(name), value, *bounds)
    return value


def _slices_of(config: pb.CellConfig) -> tuple[SliceSettings, ...]:
    ids, slices = [each.id for each in config.slices], []
    if len(ids) > limits.SLICES or len(set(ids)) < len(ids):
        raise refusal("config.slices", ids, f"at most {limits.SLICES}, with distinct ids")
    for place, each in enumerate(config.slices):
        where = f"config.slices[{place}].{{}} (slice {each.id})"
        max_share = each.max_share if each.HasField("max_share") else 1.0
        require_between(where.format("min_share"), each.min_share, 0, 1)
        require_between(where.format("max_share"), max_share, each.min_share, 1)
        slices.append(SliceSettings(id=each.id, min_share=each.min_share, max_share=max_share))
    if (total := sum(each.min_share for each in slices)) > 1 + 1e-9:
        raise refusal("the sum of config.slices' min_share", f"{total:g}", "at most 1")
    return tuple(slices)


def _policy_of(config: pb.CellConfig, default_name: str) -> Policy:
    try:
        policy = Policy(**set_fields(config.policy))
    except InvalidRequestError as error:
        raise InvalidRequestError(f"config.{error}") from None
    rule = find_slot_rule(policy.name or default_name, "config.policy.name")
    return replace(policy, name=rule.name)


def cell_settings(
    config: pb.CellConfig, before: CellSettings | None, default_policy: str
) -> CellSettings:
    given = set_fields(config)
    counts = {
        name: _whole(given, name, "config.{}", usual, (lowest, highest))
        for name, (usual, lowest, highest) in _CELL_COUNTS.items()
    }
    if counts["x_overhead"] % 6:
        raise refusal("config.x_overhead", counts["x_overhead"], "0, 6, 12 or 18")
    if (size := len(config.cell_id.encode())) > limits.CELL_ID_BYTES:
        raise refusal("config.cell_id", f"{size} bytes long", f"at most {limits.CELL_ID_BYTES}")
    carrier_hz, target_bler = given.get("carrier_hz", 3.5e9), given.get("target_bler", 0.1)
    require_positive("config.carrier_hz", carrier_hz)
    require_between("config.target_bler", target_bler, 1e-6, 0.9)
    counts["subband_prbs"] = min(counts["subband_prbs"], counts["prbs"])
    settings = CellSettings(
        cell_id=config.cell_id,
        policy=_policy_of(config, default_policy),
        carrier_hz=carrier_hz,
        target_bler=target_bler,
        slices=_slices_of(config),
        **counts,
    )
    for name in (field.name for field in fields(settings) if before):
        now, then = getattr(settings, name), getattr(before, name)
        if now != then and name not in _MAY_CHANGE:
            raise refusal(f"config.{name}", repr(now), f"{then!r}, as in the first report")
    return before if before and settings == before else settings


def _flow_settings(flow: pb.Flow, where: str) -> FlowSettings:
    given = set_fields(flow)
    weight, guaranteed_bps = given.get("weight", 1.0), given.get("guaranteed_bps", 0.0)
    require_between(where.format("weight"), weight, 1 / limits.WEIGHT, limits.WEIGHT)
    require_between(where.format("delay_budget_ms"), given.get("delay_budget_ms"), 1e-3, 1e9)
    require_between(where.format("guaranteed_bps"), guaranteed_bps, 0, limits.RATE_BPS)
    require_between(where.format("max_bps"), given.get("max_bps"), guaranteed_bps, limits.RATE_BPS)
    return FlowSettings(
        id=flow.id,
        weight=weight,
        delay_budget_ms=given.get("delay_budget_ms", math.inf),
        guaranteed_bps=guaranteed_bps if guaranteed_bps >= 1 else 0.0,
        max_bps=given.get("max_bps", math.inf),
    )


def ue_settings(config: pb.UeConfig, place: int, cell: CellSettings) -> UeSettings:
    given, where = set_fields(config), f"ues[{place}].{{}} (UE {config.id})"
    antennas = _whole(given, "antennas", where, 1, (1, MOST_RANK))
    mcs_table = _whole(given, "mcs_table", where, 2, (1, 2))
    top_mcs = int(TOP_MCS[mcs_table])
    require_between(where.format("speed_kmh"), given.get("speed_kmh"), 0, 1e6)
    ids = [flow.id for flow in config.flows]
    if len(ids) > limits.FLOWS or len(set(ids)) < len(ids):
        raise refusal(where.format("flows"), ids, f"at most {limits.FLOWS}, with distinct ids")
    flows = [
        _flow_settings(flow, where.format(f"flows[{n}].{{}}"))
        for n, flow in enumerate(config.flows or [pb.Flow()])
    ]
    if given.get("max_prbs", cell.prbs) < min(cell.subband_prbs, cell.prbs):
        needed = f"at least subband_prbs, {cell.subband_prbs}"
        raise refusal(where.format("max_prbs"), config.max_prbs, needed)
    return UeSettings(
        id=config.id,
        antennas=antennas,
        max_layers=_whole(given, "max_layers", where, antennas, (1, antennas)),
        srs_ports=_whole(given, "srs_ports", where, antennas, (0, antennas)),
        mcs_table=mcs_table,
        max_mcs=_whole(given, "max_mcs", where, top_mcs, (0, top_mcs)),
        max_prbs=_whole(given, "max_prbs", where, limits.PRBS, (1, limits.UINT32)),
        slice=given.get("slice"),
        speed_kmh=given.get("speed_kmh"),
        flows=tuple(flows),
    )
