"""Telling which packets of a capture are the downlink."""

from array import array
from collections import Counter
from functools import lru_cache
from ipaddress import ip_address, ip_network
from pathlib import Path

import numpy as np

from dca_sim.client._arrays import Floats
from dca_sim.traces.tables.text import Doubt, FileError
from dca_sim.traces.traffic.trace import TrafficTrace

_FIRST_EPHEMERAL, _FIRST_UNPRIVILEGED = 32768, 1024
_CLEAR_SHARE = 0.75  # of the bytes
_PRIVATE = tuple(
    map(ip_network, ("10.0.0.0/8", "100.64.0.0/10", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"))
)
GTP_PORT, MARKED = 2152, 2
# Source, destination, and +1 if the ports say that the source is a server, or −1 a client. It is
# ±MARKED where a tunnel says downlink or uplink itself.
_Flow = tuple[str, str, int]


class Packets:
    """Kept as columns of numbers, since a capture may have millions."""

    def __init__(self) -> None:
        self.times_s: Floats = np.empty(0)  # since the first
        self.bits, self.flows = array("d"), array("I")
        self.numbers: dict[_Flow, int] = {}

    def add_flow(
        self, source: str, destination: str, from_port: int, to_port: int, mark: int = 0
    ) -> None:
        """A port that is not known is 0. A tunnel's own ports are the same both ways."""
        low, high = min(from_port, to_port), max(from_port, to_port)
        is_telling = 0 < low < _FIRST_UNPRIVILEGED <= high or 0 < low < _FIRST_EPHEMERAL <= high
        role = (is_telling and low != GTP_PORT) * (1 if from_port == low else -1)
        flow = source, destination, mark or role
        self.flows.append(self.numbers.setdefault(flow, len(self.numbers)))


def downlink_of(
    path: Path, packets: Packets, notes: list[str], chosen_source: str | None
) -> tuple[list[TrafficTrace], list[str]]:
    times_s, bits = packets.times_s, np.asarray(packets.bits)
    if (span_s := float(times_s.max())) == 0:
        raise FileError(path, "every row has the same time")
    count, guess = len(bits), "every packet is downlink"
    if packets.flows:
        is_downlink, guess, is_clear = _downlink_flows(path, packets, chosen_source)
        is_kept = np.array(is_downlink)[np.asarray(packets.flows)]
        times_s, bits = times_s[is_kept], bits[is_kept]
        if not is_clear:
            doubt = f"{path.name}: ports and volume do not settle which way the downlink runs"
            notes = [*notes, Doubt(f"{doubt}; {guess}. Name its sender with --downlink-source.")]
    note = f"a capture of {span_s:,.4g} s; {guess} (--downlink-source): {len(bits):,} of {count:,}"
    if (times_s[1:] < times_s[:-1]).any():
        order = np.argsort(times_s, kind="stable")
        times_s, bits = times_s[order], bits[order]
    duration_s = span_s * count / (count - 1)  # one mean gap, before it starts over
    return [TrafficTrace(times_s, bits, duration_s)], [*notes, f"{path.name}: {note} packets."]


def _downlink_flows(
    path: Path, packets: Packets, source: str | None
) -> tuple[list[bool], str, bool]:
    """Return whether each flow is, the guess in words, and whether the evidence is clear."""
    flows, is_clear = [*packets.numbers], True
    senders = sorted({flow[0] for flow in flows if flow[0]})
    if source is not None and source not in senders:
        cause = f"no packet comes from {source}; the sources are {', '.join(senders[:8])}"
        raise FileError(path, cause)
    bits = np.bincount(np.asarray(packets.flows), packets.bits).astype(float)
    if source is None and (marked := [flow for flow in flows if flow[2] == MARKED]):
        roles = np.array([role for *_, role in flows])
        is_relayed = {flow[0] for flow in marked} & {flow[1] for flow in marked}  # N9, then N3
        is_clear = not is_relayed and bits[abs(roles) < MARKED].sum() < bits.sum() / 5
        return (roles == MARKED).tolist(), "GTP-U marks the downlink", is_clear
    if source is None and senders:
        host = _busiest_host(path, packets, senders)
        is_network, is_clear = _is_network(host, flows, bits, senders)
        if len(senders) > 2:
            return _of_several(host, is_network, flows, bits, is_clear)
        source = host if is_network else senders[senders[0] == host]
    return [flow[0] == source for flow in flows], f"{source} sends the downlink", is_clear


def _busiest_host(path: Path, packets: Packets, senders: list[str]) -> str:
    """Of two, return the one that speaks first."""
    flows, codes = [*packets.numbers], np.asarray(packets.flows)
    first = flows[codes[packets.times_s.argmin()]][0] or senders[0]
    if len(senders) <= 2:
        return first
    if not any(flow[1] for flow in flows):
        advice = "name its column with --column destination=HEADER, or give --downlink-source"
        raise FileError(path, f"it has several sources and no destinations; {advice}")
    busy = Counter([first])
    for flow, count in zip(flows, np.bincount(codes).tolist(), strict=True):
        busy.update({flow[0]: count})
        busy.update({flow[1]: count})
    return max(filter(None, busy), key=busy.__getitem__)


def _is_network(
    host: str, flows: list[_Flow], bits: Floats, senders: list[str]
) -> tuple[bool, bool]:
    """Return whether the host is on the network's side, and whether that is clear."""
    ways = np.array(
        [1 if a == host else -(b == host or (bool(a) and len(senders) == 2)) for a, b, _ in flows]
    )
    sent, total = bits[ways > 0].sum(), bits[ways != 0].sum()
    serving = (ways * bits) @ [role for *_, role in flows]
    inward = (ways * bits) @ [*map(_inwardness, flows)]
    by_volume, is_lopsided = 2 * sent > total, max(sent, total - sent) >= _CLEAR_SHARE * total
    if len(senders) == 1:
        return True, serving >= 0 and inward >= 0
    # Volume alone misleads: a call or an upload may send more than it receives.
    for evidence in (serving, inward):
        if abs(evidence) > total / 4:
            agrees = (evidence > 0) == by_volume or not is_lopsided
            return evidence > 0, agrees or serving * inward > 0
    if len(senders) > 2:
        return False, not by_volume
    if sum(sender.endswith(".250") for sender in senders) == 1:  # TRACTOR's testbed
        return host.endswith(".250"), True
    return by_volume, is_lopsided and not by_volume  # a client mostly speaks first, too


def _of_several(
    host: str, is_network: bool, flows: list[_Flow], bits: Floats, is_clear: bool
) -> tuple[list[bool], str, bool]:
    """A second device, or the first one's other address, counts if much goes to it."""
    is_downlink = np.array([flow[not is_network] == host for flow in flows])
    is_apart = np.array([bool(flow[0]) and host not in flow[:2] for flow in flows])
    signs = np.array([flow[2] or _inwardness(flow) for flow in flows])
    guess = f"the busiest host, {host}, {'sends' if is_network else 'gets'} the downlink"
    little = bits[is_downlink].sum() / 4
    if bits[is_apart & (signs > 0)].sum() > little:
        is_downlink |= is_apart & (signs > 0)
        guess += ", and other clients get more"
    return is_downlink.tolist(), guess, is_clear and bits[is_apart & (signs == 0)].sum() <= little


def _inwardness(flow: _Flow) -> int:
    """+1 from a public address to a private one, and −1 the other way."""
    return _is_private(flow[1]) - _is_private(flow[0]) if flow[0] and flow[1] else 0


@lru_cache(maxsize=4096)
def _is_private(address: str) -> bool:
    try:
        parsed = ip_address(address)
    except ValueError:
        return False
    return any(parsed in network for network in _PRIVATE)
