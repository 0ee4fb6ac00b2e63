"""What cell a run in slots was of."""

from collections import Counter
from collections.abc import Iterable

from dca_sim.report.document import Table
from dca_sim.scenarios.carrier import CarrierSettings
from dca_sim.scenarios.inputs import Inputs
from dca_sim.scenarios.schema import Scenario
from dca_sim.slot_cell.results import SlotRunResult

_PACED = ("full-buffer", "voice", "xr")  # their rate is not `load`


def _span(values: Iterable[float], unit: str) -> str:
    low, *_, high = sorted([*values] * 2)
    return f"{low:.3g} {unit}" if low == high else f"{low:.3g} to {high:.3g} {unit}"


def _carrier(scenario: Scenario, carrier: CarrierSettings) -> str:
    occupied = f"{carrier.prbs * carrier.prb_hz / 1e6:.4g} MHz occupied"
    width = f"{carrier.bandwidth_mhz:g} MHz" if carrier.bandwidth_mhz else occupied
    grid = f"{carrier.prbs} PRBs at {15 << carrier.numerology} kHz"
    modulation = "256QAM" if carrier.mcs_table == 2 else "64QAM"
    return f"{width} at {scenario.cell.carrier_hz / 1e9:g} GHz: {grid}, up to {modulation}"


def _pattern(carrier: CarrierSettings) -> str:
    special = f", and {'/'.join(map(str, carrier.special_symbols))} in S" * ("S" in carrier.pattern)
    symbols = f"{carrier.symbols} PDSCH symbols in D{special}"
    lead = f"; decided {carrier.lead_slots} slots ahead" * (carrier.lead_slots > 0)
    return f"{carrier.pattern}, with {symbols}{lead}"


def _channel(scenario: Scenario) -> str:
    channel = scenario.channel
    environment = {"uma": "UMa", "umi": "UMi"}[channel.environment]
    if channel.file:
        return f"From {channel.file.name}"
    if channel.has_drops:
        maker = "Sionna" if channel.model == "sionna" else "the emulator's own clusters"
        return f"TR 38.901 {environment}, by {maker}"
    return "Rayleigh fading, independent between antennas"


def _traffic(inputs: Inputs) -> str:
    if inputs.traffic:
        return f"From {len(inputs.traffic)} trace(s)"
    scenario, flows = inputs.scenario, Counter[str]()
    for group in scenario.users:
        for model in (scenario.traffic_of(group, flow) for flow in group.flows):
            rate = f" at {model.load * scenario.uses_per_s / 1e6:.3g} Mbit/s"
            flows[model.kind + rate * (model.kind not in _PACED)] += group.size
    return ", ".join(f"{count} × {kind}" for kind, count in flows.items())


def setup_table(inputs: Inputs, result: SlotRunResult) -> Table:
    scenario, users = inputs.scenario, result.users
    assert scenario.carrier is not None
    antennas = _span((n for group in scenario.users for n in group.antennas or [1]), "antennas")
    antennas = "1 antenna" if antennas == "1 antennas" else antennas
    speeds = _span((user.speed_kmh for user in users), "km/h")
    snr = _span((user.snr_db for user in users), "dB of SNR")
    service = "a cell stream" if scenario.is_cell_stream else "stateless slots"
    rows = [
        ("Carrier", _carrier(scenario, scenario.carrier)),
        ("TDD pattern", _pattern(scenario.carrier)),
        ("gNB", f"{result.antennas} ports, scheduled through {service}"),
        ("UEs", f"{len(users)}, with {antennas}, {speeds} and {snr}"),
        ("Channel", _channel(scenario)),
        ("Traffic", _traffic(inputs)),
    ]
    return Table("The cell", ("Setting", "Value"), rows, text_columns=2)
