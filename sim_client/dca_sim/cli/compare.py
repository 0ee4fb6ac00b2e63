"""`dca-sim compare`."""

from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from dca_sim.cli import options
from dca_sim.cli.options import flag
from dca_sim.cli.output import publish
from dca_sim.client._errors import SimError
from dca_sim.connection.connect import connect
from dca_sim.connection.endpoint import Endpoint
from dca_sim.experiments import comparison
from dca_sim.report.files import check_writable, write_csv
from dca_sim.report.terminal import progress, say, warn
from dca_sim.scenarios.inputs import on_a_stream, read_inputs
from dca_sim.world.channels import require_extras

_DEFAULT_POLICIES = ["adaptive:mid_frame_pilots", "adaptive", "max-weight", "qqs"]
_DEFAULT_SLOT_POLICIES = [
    "adaptive",
    "sus:correlation_limit=0.2",
    "adaptive:max_users=1",
]
_DEFAULT_STREAM_POLICIES = ["adaptive", "sus", "su-mimo"]
_GENIE_USERS = 16  # in a larger cell GAP takes too long to be compared unasked


def compare(
    server: Endpoint | None,
    scenario: options.ScenarioName,
    policies: Annotated[
        list[str] | None, flag("policy", "NAME or NAME:KEY=VALUE:..., by commas or repeated.")
    ] = None,
    measure: Annotated[
        list[str] | None, flag("measure", "capacity, sum-capacity, delay, qos or prediction.")
    ] = None,
    loads: Annotated[
        list[str] | None, flag("load", "For delay: 0.5,1, or 80% of the baseline's capacity.")
    ] = None,
    baseline: Annotated[
        str | None, flag("baseline", "The policy that ratios are to. Default: gap, or the last.")
    ] = None,
    seeds: Annotated[int, flag("seeds", "How many seeds, from --seed on.", min=1, max=1000)] = 3,
    tune_groups: Annotated[bool, flag("tune-groups", "Add QQS at its best K.")] = False,
    phy: options.Phy = None,
    uses: options.Uses = None,
    seconds: options.Seconds = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    report: options.Report = None,
    csv: Annotated[Path | None, flag("csv", "Write every figure to this file.")] = None,
    as_json: options.AsJson = False,
    traffic: options.Traffic = None,
    mobility: options.Mobility = None,
    channels: options.Channels = None,
    channel_variable: options.ChannelVariable = None,
    antenna_axis: options.AntennaAxis = None,
    axes: options.Axes = None,
    columns: options.Columns = None,
    downlink_source: options.DownlinkSource = None,
    speed_unit: options.SpeedUnit = None,
) -> None:
    """Compare policies on the same traffic and seeds."""
    inputs = read_inputs(scenario, options.scenario_overrides(locals()))
    from dca_sim.report import comparison as shown  # Matplotlib is slow to import

    check_writable(report, csv, inputs=[Path(scenario), *inputs.files()])
    say(*inputs.notes)
    warn(inputs.warnings)
    genie = ["gap"] if inputs.scenario.user_count <= _GENIE_USERS else []
    in_slots, known = bool(inputs.scenario.carrier), comparison.measures_of(inputs.scenario)
    usual = _DEFAULT_SLOT_POLICIES if in_slots else _DEFAULT_POLICIES + genie
    labels = _split(policies) or [
        *(_DEFAULT_STREAM_POLICIES if inputs.scenario.is_cell_stream else usual)
    ]
    measures = _split(measure) or comparison.usual_measures_of(inputs.scenario)
    if unknown := set(measures) - set(known):
        raise SimError(f"--measure is {min(unknown)!r}; use {', '.join(known)}")
    if tune_groups and in_slots:
        raise SimError("--tune-groups is for QQS, which fills no slots")
    uses = inputs.scenario.uses if seconds else uses
    if loads and "delay" not in measures:
        raise SimError("--load is for --measure delay; a capacity run fills its own queues")
    if baseline is not None and baseline not in labels:
        labels.append(baseline)
    baseline = baseline or ("gap" if "gap" in labels else labels[-1])
    delay_loads = _loads(loads, inputs.scenario.traffic.load)
    if any(load.is_share for load in delay_loads) and "capacity" not in measures:
        measures.insert(0, "capacity")
    variants = {label: _changes(label) for label in labels}
    if not in_slots and any(
        key.startswith("carrier") for each in variants.values() for key in each
    ):
        raise SimError("a policy sets a key of the carrier, but this scenario runs in frames")
    if in_slots and any(":" in each["policy.name"] for each in variants.values()):
        inputs = on_a_stream(inputs)  # for the others too, or they would run in another cell
    plan = comparison.Plan(inputs, variants, measures, delay_loads, seeds, uses, baseline)
    require_extras(inputs.scenario.channel)  # a missing extra should fail before a server starts
    if "capacity" in measures and 10 * plan.uses_of("capacity") < plan.usual_uses_of("capacity"):
        say("Warning: so short a run understates capacity: the worst rate settles slowly.")
    if inputs.scenario.channel.has_drops and seeds < (fewest := comparison.FEWEST_DROPS):
        say(
            f"Warning: each seed is a drop of the users, and drops differ widely: --seeds {fewest}."
        )
    by_groups = {}
    over_grpc = server is not None or inputs.scenario.channel.phy == "sionna"
    with connect(server, say) if over_grpc else nullcontext() as endpoint:
        if tune_groups:
            with progress("Tuning K") as show:
                by_groups = comparison.search_groups(plan, endpoint, show)
            tuned = f"qqs:groups={max(by_groups, key=lambda groups: by_groups[groups])}"
            plan = replace(plan, policies=variants | {tuned: _changes(tuned)})
        with progress("Comparing") as show:
            rows, loss = comparison.compare(plan, endpoint, show)
    result = {"scenario": inputs.scenario.name, "seeds": seeds, "results": [*map(asdict, rows)]}
    result |= {"capacity_by_groups": by_groups, "assumptions": inputs.notes, "baseline": baseline}
    result["warnings"] = inputs.warnings
    document = shown.comparison_document(plan, rows, by_groups)
    publish(result, document, as_json, report, lambda: shown.comparison_plots(plan, rows))
    if csv:
        write_csv(csv, shown.comparison_csv(rows))
    if loss:
        raise SimError(f"{loss}; the figures above are from those")


def _split(values: list[str] | None) -> list[str]:
    parts = [part.strip() for value in values or [] for part in value.split(",")]
    return list(dict.fromkeys(filter(None, parts)))


def _loads(values: list[str] | None, own: float) -> list[comparison.Load]:
    try:
        loads = [
            comparison.Load(float(text[:-1]) / 100, True)
            if text[-1] == "%"
            else comparison.Load(float(text))
            for text in _split(values)
        ]
    except ValueError:
        raise SimError(f"--load is {','.join(values or [])!r}; it must be numbers") from None
    return sorted(loads) or [comparison.Load(round(own * n / 3, 6)) for n in (1, 2, 3, 4)]


def _changes(label: str) -> dict[str, Any]:
    """Read NAME:KEY=VALUE:... A bare key is found in its section, and alone means true."""
    name, settings = options.split_label(label)
    changes = {"policy.name": name}
    given = options.parse_settings([each if "=" in each else f"{each}=true" for each in settings])
    for key, value in given.items():
        if section := options.section_of(key):
            key = f"{section}.{key}"
        if key.partition(".")[0] not in options.LABEL_SECTIONS:
            raise SimError(
                f"--policy {label}: {key} is no key of the policy, cell, channel or carrier"
            )
        changes[key] = value
    return changes
