"""What a user's program can rely on, as lists of one-line facts.

A later release may add facts, but lose none. Each function describes the code as it is now.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import math
import re
import subprocess
import tomllib
import typing

import numpy as np
import pydantic
import typer.main
from prometheus_client.parser import text_string_to_metric_families

from dca.recording import Recorder, Recording
from dca.v1 import scheduler_pb2 as pb
from dca_scheduler import Cell, PolicyPlugin, Users, schedule
from dca_scheduler.__main__ import _app as scheduler_app
from dca_scheduler.frames.policies import table
from dca_scheduler.request import plugins
from dca_sim.cli.app import app as sim_app
from dca_sim.client import AsyncSchedulerClient, SchedulerClient, SchedulerError
from dca_sim.scenarios import BUNDLED
from dca_sim.scenarios.schema import Scenario
from tests import support
from tests.support import ROOT, SIM, eventually, fetch, request, sim_json

MODULES = ("dca_scheduler", "dca_sim.client", "dca.recording")
PROTOCOLS = ("__enter__", "__exit__", "__aenter__", "__aexit__", "__iter__")
# `nr` is a real cell now, and the idealized one that it was is still bundled.
FORMER_NAMES = {"nr-stateless": ["nr"]}
REQUIRES, UP_TO, DOWN_TO = " requires ", " goes up to ", " goes down to "


def _signature(name, function):
    yield f"{name} is {'a coroutine' if inspect.iscoroutinefunction(function) else 'callable'}"
    required = []
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name} takes {each.kind.description} arguments"
            continue
        yield f"{name} takes {each.name}"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} in position {position}"
        if each.default is each.empty:
            required.append(each.name)
        else:
            yield f"{name} defaults {each.name} to {each.default!r}"
    yield f"{name}{REQUIRES}{' '.join(required)}"


def _class(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} is {member.value}" for member in kind)
        return
    if issubclass(kind, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-2])
        if not inspect.isfunction(kind.__init__):
            return
    yield from _signature(name, kind)
    if dataclasses.is_dataclass(kind):
        yield from (f"{name} has {field.name}" for field in dataclasses.fields(kind))
        if kind.__hash__ is not None:
            yield f"{name} is hashable"
    for member, value in inspect.getmembers(kind):
        if member in PROTOCOLS or (member[0] != "_" and isinstance(value, property)):
            yield f"{name} has {member}"
        elif member[0] != "_" and inspect.isfunction(value):
            yield from _signature(f"{name}.{member}", value)


def _attributes(instance):
    names = [name for name in vars(instance) if name[0] != "_"]
    return [f"each {type(instance).__name__} has {name}" for name in names]


def python(folder):
    for module_name in MODULES:
        module = importlib.import_module(module_name)
        for member in module.__all__:
            name, value = f"{module_name}.{member}", getattr(module, member)
            yield f"{name} exists"
            if inspect.isclass(value):
                yield from _class(name, value)
            elif callable(value):
                yield from _signature(name, value)
    recorder = Recorder(folder / "r", 100)
    recorder.close()
    clients = [kind("127.0.0.1:1", {}) for kind in (SchedulerClient, AsyncSchedulerClient)]
    for instance in (recorder, Recording(folder / "r"), SchedulerError(None, ""), *clients):
        yield from _attributes(instance)


def plugin(_folder):
    """What a plug-in is really handed, and under which group it is looked for."""
    views, groups = [], []
    found = PolicyPlugin(lambda view: views.append(view) or [0], needs_channel=True)
    point = type("Point", (), {"name": "probe", "value": "probe", "load": lambda self: found})()
    real, plugins.entry_points = plugins.entry_points, lambda group: groups.append(group) or [point]
    table.all_rules.cache_clear()
    try:
        schedule(Cell(2), Users([1], [9], coherence=[9]), "probe", np.ones((1, 2)))
    finally:
        plugins.entry_points = real
        table.all_rules.cache_clear()
    yield f"plug-ins are found in {groups[0]}"
    for name, value in vars(views[0]).items():
        if isinstance(value, np.ndarray):
            yield f"view.{name} is an array of {value.dtype} with {value.ndim} axes"
        elif name[0] != "_":
            yield f"view.{name} is a {type(value).__name__}"


def _range(name, lowest, highest):
    yield f"{name}{DOWN_TO}{-math.inf if lowest is None else lowest}"
    yield f"{name}{UP_TO}{math.inf if highest is None else highest}"


def _command(name, command):
    required = []
    for parameter in command.params:
        is_flag = parameter.param_type_name == "option"
        for word in parameter.opts if is_flag else [f"<{parameter.name}>"]:
            kind = "alone" if getattr(parameter, "is_flag", False) else "with a value"
            yield f"{name} takes {word} {kind}"
            if typing.get_origin(values := parameter.type_descriptor.annotation) is typing.Literal:
                yield from (f"{name} takes {word} {choice}" for choice in typing.get_args(values))
            if values in (int, float, int | None, float | None):
                yield from _range(f"{name} {word}", parameter.min, parameter.max)
            if parameter.multiple:
                yield f"{name} takes {word} repeated"
            if parameter.envvar:
                yield f"{name} reads {word} from {parameter.envvar}"
            if parameter.required:
                required.append(word)
            elif parameter.default is not None:
                yield f"{name} defaults {word} to {parameter.default}"
    yield f"{name}{REQUIRES}{' '.join(required)}"


def commands(_folder):
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    yield from (f"{name} is installed" for name in scripts)
    yield from _command("dca-scheduler", typer.main.get_command(scheduler_app))
    for name, command in typer.main.get_command(sim_app).commands.items():
        yield from _command(f"dca-sim {name}", command)


def scenarios(_folder):
    for name, path in BUNDLED.items():
        for key, value in tomllib.loads(path.read_text()).items():
            for known_as in (name, *FORMER_NAMES.get(name, ())):
                yield f"{known_as} is bundled, with {key}" + f" = {value}" * (key != "description")
    schema = pydantic.TypeAdapter(Scenario).json_schema()
    for table_name, section in ({"Scenario": schema} | schema["$defs"]).items():
        yield f"{table_name}{REQUIRES}{' '.join(section.get('required', []))}"
        for key, rule in section["properties"].items():
            yield f"{table_name} takes {key}"
            for form in (each.get("items", each) for each in rule.get("anyOf", [rule])):
                yield from (f"{table_name} takes {key} = {word}" for word in form.get("enum", []))
                if form.get("type") in ("integer", "number"):
                    lowest = form.get("minimum", form.get("exclusiveMinimum"))
                    highest = form.get("maximum", form.get("exclusiveMaximum"))
                    yield from _range(f"{table_name}.{key}", lowest, highest)


def _keys(name, value):
    if isinstance(value, dict) and value:
        for key, inner in value.items():
            yield from _keys(f"{name}.{key}", inner)
    elif isinstance(value, list) and value:
        for inner in value:
            yield from _keys(f"{name}[]", inner)
    else:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        yield f"{name} exists"
        if value is not None:
            yield f"{name} is a {'number' if is_number else type(value).__name__}"


def _without(result, *keys):
    """Blank what depends on the machine's speed, or is keyed by data."""
    return result | {key: type(result[key])() for key in keys}


def json_keys(folder):
    (folder / "u.csv").write_text("id,queue_bits,coherence\n1,900,50\n2,900,50\n")
    with support.logged_server("--log-format", "json", "--log-frames") as server:
        at, recording = ("--server", server.address), folder / "r"
        run = sim_json("run", "paper", "--uses", 300, "--policy", "qqs", "--record", recording, *at)
        yield from _keys("run", _without(run, "assumptions"))
        yield from _keys("run in slots", sim_json("run", "nr", "--uses", 40, "--load", 9, *at))
        yield from _keys("ask", sim_json("ask", folder / "u.csv", "--antennas", 4, *at))
        yield from _keys("replay", sim_json("replay", recording, "--policy", "tdma", *at))
        support.sim("replay", recording, "--policy", "tdma", "--check", *at, status=3)
        with support.stub_of(server) as stub:
            list(stub.ScheduleStream(iter([request("wrong")])))
            described = stub.Describe(pb.DescribeRequest())
        yield from (f"the limit {name}{UP_TO}{most}" for name, most in described.limits.items())
        yield from (f"Describe lists the policy {policy.name}" for policy in described.policies)
        for line in map(json.loads, server.log().splitlines()):
            if line["message"] in ("starting", "serving", "decided", "refused"):
                yield from (f"the log line {line['message']} has {key}" for key in line)
    with support.serving() as server:
        at = ("--server", server.address)
        flags = ("--find-rate", "--rate", 1, "--duration", 0.01, "--deadline-us", 1e8, "--users", 4)
        load = sim_json("load", *flags, *at)
        yield from _keys("load", _without(load, "warnings", "errors_by_code"))
        with _paced_cell(server):
            yield from _keys("top", eventually(lambda: _busy_view(server)))


def _busy_view(server):
    seen = sim_json("top", "--server", server.address, "--interval", 0.3)
    return seen["policies"] and _without(seen, "largest_backlogs_bits")


def _paced_cell(server, *flags):
    cell = ("run", "paper", "--policy", "qqs", "--forever", "--pace", 50, *flags)
    return support.running(*SIM, *cell, "--server", server.address, stdout=subprocess.DEVNULL)


def experiment_keys(folder):
    flags = ("--uses", 60, "--seeds", 2, "--load", 1, "--policy", "qqs", "--tune-groups")
    flags += ("--measure", "capacity,sum-capacity,delay")
    yield from _keys("compare", sim_json("compare", "paper", *flags, "--csv", folder / "c.csv"))
    header = (folder / "c.csv").read_text().splitlines()[0].split(",")
    yield from (f"compare's CSV has {name} in column {n}" for n, name in enumerate(header))
    yield from _keys("reproduce", sim_json("reproduce", "--quick", "--report", folder / "r.html"))


def metrics(_folder):
    cell_page = support.free_address()
    with support.serving() as server, _paced_cell(server, "--metrics-listen", cell_page):
        eventually(lambda: support.metric(server, "dca_decisions_total"))
        pages = [fetch(f"http://{page}/metrics") for page in (server.metrics_address, cell_page)]
    for family in text_string_to_metric_families("".join(pages)):
        for sample in family.samples if family.name.startswith("dca_") else ():
            yield f"{sample.name} is of a {family.type}"
            for label, value in sample.labels.items():
                is_fixed = label in ("mode", "code", "kind", "mobility", "le")
                yield f"{sample.name} has the label {label}" + f"={value}" * is_fixed
    rules = (ROOT / "deploy/prometheus/rules.yml").read_text()
    yield from (f"the rules have {name}" for name in re.findall(r"(?:alert|record): (\S+)", rules))


def cpp_header(_folder):
    """Each public declaration with its scope. A struct's members have a place, too."""
    for header in sorted((ROOT / "sim_client/cpp/include/dca").glob("*.h")):
        text = re.sub(r"//.*|#.*", "", header.read_text())
        text = re.sub(r"(?<=\w)\{(\w*)\}", r" = \1", text)  # a member's initializer is no scope
        scopes = []  # each a name, and how many members came so far or None where private
        for words, end in re.findall(r"([^{};]*)([{};])", text):
            for access in re.findall(r"(public|private):", words):
                scopes[-1][1] = 0 if access == "public" else None
            words = " ".join(re.sub(r"(public|private):", "", words).split())
            if end == "{":
                scopes.append([words, None if words.startswith("class") else 0])
            elif end == "}":
                scopes.pop()
            elif words and all(count is not None for _, count in scopes):
                is_member = scopes[-1][0].startswith("struct")
                place = f" as member {scopes[-1][1]}" * is_member
                scopes[-1][1] += 1
                yield f"{header.name}: {' / '.join(name for name, _ in scopes)} has {words}{place}"


QUICK = (python, plugin, commands, scenarios, json_keys, metrics, cpp_header)
SLOW = (experiment_keys,)


# For each kind of fact that has a degree: whether today's value keeps the released one.
KEEPS = {
    REQUIRES: lambda now, then: set(now.split()) <= set(then.split()),
    UP_TO: lambda now, then: float(now) >= float(then),
    DOWN_TO: lambda now, then: float(now) <= float(then),
}


def lost(released, current):
    """Return the released facts that no longer hold."""
    values = {kind: dict(fact.split(kind) for fact in current if kind in fact) for kind in KEEPS}

    def holds(fact):
        for kind, keeps in KEEPS.items():
            subject, is_of_kind, then = fact.partition(kind)
            if is_of_kind:
                return subject in values[kind] and keeps(values[kind][subject], then)
        return fact in current

    return [fact for fact in released if not holds(fact)]
