"""`dca-sim top`."""

import time
from dataclasses import asdict
from itertools import count as endless
from typing import Annotated

from dca_sim.cli import options
from dca_sim.cli.options import flag
from dca_sim.client._connection.channels import local_path, split_addresses
from dca_sim.client._errors import SimError
from dca_sim.connection.endpoint import Endpoint
from dca_sim.probes.top import Activity, activity_between, read_page
from dca_sim.report.document import Document, Table, figure
from dca_sim.report.terminal import plain_console, print_document, print_json, say

_HEADERS = ("Policy", "Per second", "p50 µs", "p99 µs", "Users", "Length", "Pilots", "Cut short")
_SLOT_HEADERS = (*_HEADERS[:4], "PRBs used", "Layers", "MCS", "Sent again", "Age ms")
_STREAM_HEADERS = ("Policy", "Mbit/s", "Initial BLER", "Rank", "Abandoned/s", "Over budget")


def top(
    server: Endpoint | None,
    metrics: Annotated[
        str | None, flag("metrics", "HOST:PORT of the metrics page. Default: 127.0.0.1:9464.")
    ] = None,
    interval: Annotated[float, options.number("interval", "Seconds to a view.", 0.05, 3600)] = 1,
    count: Annotated[int | None, flag("count", "Stop after so many views.", min=1)] = None,
    as_json: options.AsJson = False,
) -> None:
    """Watch a live server's rates, latency, groups, pilots and retransmissions."""
    address = metrics or (_page_of(server) if server else "127.0.0.1:9464")
    before = read_page(address)
    for _ in range(count) if count else endless():
        time.sleep(interval)
        try:
            after = read_page(address)
        except SimError as error:
            if as_json:
                raise
            say(str(error))  # and go on watching, as through a restart
            continue
        activity, before = activity_between(before, after), after
        if as_json:
            return print_json(asdict(activity))
        plain_console().clear()
        print_document(_document(address, activity))
    return None


def _page_of(endpoint: Endpoint) -> str:
    with endpoint.client({}) as client:
        host, _, port = client.describe().metrics_address.rpartition(":")
    if not port:
        raise SimError(f"the server at {endpoint.address} has its metrics page off")
    address = split_addresses(endpoint.address)[0]
    is_here = address.startswith("unix:") or local_path(address)
    return f"{host if is_here else address.rpartition(':')[0]}:{port}"


def _document(address: str, activity: Activity) -> Document:
    policies = [
        [
            name,
            *map(figure, (busy.decisions_per_s, busy.p50_us, busy.p99_us, busy.mean_users)),
            figure(busy.mean_frame_length),
            f"{busy.pilot_overhead:.1%}",
            f"{busy.out_of_budget_share:.1%}",
        ]
        for name, busy in activity.policies.items()
    ]
    slots = [
        [
            name,
            *map(figure, (busy.slots_per_s, busy.p50_us, busy.p99_us)),
            f"{busy.prb_utilization or 0:.0%}",
            *map(figure, (busy.mean_layers, busy.mean_mcs)),
            f"{busy.retransmission_share or 0:.1%}",
            figure(busy.mean_age_ms),
        ]
        for name, busy in activity.slot_policies.items()
    ]
    tables = [Table("Slots", _SLOT_HEADERS, slots)] if slots else []
    streams = [
        [
            name,
            figure(busy.delivered_mbps),
            f"{busy.initial_bler:.1%}",
            *map(figure, (busy.mean_rank, busy.abandoned_per_s)),
            f"{busy.missed_budget_share or 0:.1%}",
        ]
        for name, busy in activity.slot_policies.items()
        if busy.initial_bler is not None
    ]
    if streams:
        tables.append(Table(f"Cell streams: {activity.cell_streams}", _STREAM_HEADERS, streams))
    if policies or not slots:
        idle = "" if policies else "None in this interval."
        tables.insert(0, Table("Decisions", _HEADERS, policies, idle))
    cells = [
        [cell or "(no id)", f"{bits:,.0f}"] for cell, bits in activity.largest_backlogs_bits.items()
    ]
    return Document(
        title=f"dca-scheduler at {address}",
        subtitle=(
            f"{activity.cells} cell(s), {activity.open_streams} stream(s), "
            f"{activity.cpu_share:.0%} of a core, {figure(activity.errors_per_s)} errors a second."
        ),
        sections=[
            *tables,
            Table("Largest backlogs", ("Cell", "Bits"), cells),
        ],
    )
