"""A scenario as the contract's `CellConfig` and `UeConfig`, and what each slot has room for."""

from typing import Any

import numpy as np

from dca.v1 import cell_pb2 as pb
from dca_sim.client._cell.reports import config_message
from dca_sim.scenarios.carrier import CarrierSettings
from dca_sim.scenarios.schema import Scenario
from dca_sim.scenarios.traffic import FlowSettings
from dca_sim.world.population import Population

_FEEDBACK_GRACE_SLOTS = 30
_SSB_PERIOD_MS, _SSB_PRBS = 20, 20
_GAP_PERIOD_MS = 40


def cell_config(scenario: Scenario, carrier: CarrierSettings) -> pb.CellConfig:
    alike = {"prbs", "numerology", "dmrs_type", "dmrs_max_length", "x_overhead"}
    alike |= {"harq_processes", "target_bler"}
    round_trip_slots = carrier.lead_slots + carrier.feedback_slots
    own = {
        "cell_id": scenario.name,
        "policy": scenario.policy.contract_fields(True),
        "antennas": scenario.cell.antennas,
        "carrier_hz": scenario.cell.carrier_hz,
        "subband_prbs": carrier.prb_step,
        "slices": [each.model_dump() for each in scenario.slices],
        "max_ues": scenario.cell.max_users,
        "dmrs_additional_position": carrier.dmrs_positions - 1,
        "feedback_timeout_slots": round_trip_slots + _FEEDBACK_GRACE_SLOTS,
    }
    return config_message(carrier.model_dump(include=alike) | own)


def ue_config(scenario: Scenario, population: Population, ue: int) -> dict[str, Any]:
    assert scenario.carrier is not None
    channel, group = scenario.channel, population.groups[ue]
    speed_kmh = min(population.speeds_kmh()[ue] / channel.coherence_scale, 1e6)
    return {
        "antennas": int(population.antennas[ue]),
        "srs_ports": int(population.srs_ports[ue]) * channel.send_estimates,
        "mcs_table": scenario.carrier.mcs_table,
        "speed_kmh": None if channel.learn_speeds else speed_kmh,
        "flows": [_flow(n, flow, population.priority[ue]) for n, flow in enumerate(group.flows)],
        **group.model_dump(include={"slice", "max_mcs", "max_prbs"}),
    }


def _flow(number: int, flow: FlowSettings, priority: float) -> pb.Flow:
    return pb.Flow(
        id=number,
        weight=np.clip(priority * flow.weight, 1e-12, 1e12),
        delay_budget_ms=flow.budget_ms,
        guaranteed_bps=1e6 * flow.guaranteed_mbps,
        max_bps=None if flow.max_mbps is None else 1e6 * flow.max_mbps,
    )


def reserved_prbs(carrier: CarrierSettings, slot: int) -> range:
    """The SSB takes the middle of the band."""
    if slot % (_SSB_PERIOD_MS << carrier.numerology) >= carrier.ssb_slots:
        return range(0)
    first = max(0, (carrier.prbs - _SSB_PRBS) // 2)
    return range(first, min(first + _SSB_PRBS, carrier.prbs))


def ues_in_a_gap(carrier: CarrierSettings, population: Population, slot: int) -> list[int]:
    """The UEs' measurement gaps are spread evenly over their period."""
    if not population.gap_ms.any():
        return []
    phases_ms = 1e3 * slot * carrier.slot_s + _GAP_PERIOD_MS * population.ids / len(population.ids)
    is_away = population.is_present & (phases_ms % _GAP_PERIOD_MS < population.gap_ms)
    return [*population.ids[is_away].tolist()]
