"""Telling which packets of a capture are the downlink."""

from array import array
from collections import Counter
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


class Packets:
    """Kept as columns of numbers, since a capture may have millions."""

    def __init__(self) -> None:
        self.times_s: Floats = np.empty(0)  # since the first
        self.bits, self.flows = array("d"), array("I")
        # Source, destination, and +1 if the ports say that the source is a server, or −1 a client.
        self.numbers: dict[tuple[str, str, int], int] = {}

    def add_flow(self, source: str, destination: str, from_port: int, to_port: int) -> None:
        """A port that is not known is 0."""
        low, high = min(from_port, to_port), max(from_port, to_port)
        is_telling = 0 < low < _FIRST_UNPRIVILEGED <= high or 0 < low < _FIRST_EPHEMERAL <= high
        flow = source, destination, is_telling * (1 if from_port == low else -1)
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
    senders = sorted({flow[0] for flow in flows})
    if source is not None and source not in senders:
        cause = f"no packet comes from {source}; the sources are {', '.join(senders[:8])}"
        raise FileError(path, cause)
    gateways = [sender for sender in senders if sender.endswith(".250")]  # TRACTOR's testbed
    if source is None and (len(senders) == 1 or (len(senders), len(gateways)) == (2, 1)):
        source = (gateways or senders)[0]
    if source is None:
        host, is_network, is_clear = _main_host(path, packets, senders)
        if not is_network and len(senders) > 2:
            guess = f"the busiest host, {host}, gets the downlink"
            return [flow[1] == host for flow in flows], guess, is_clear
        source = host if is_network else senders[senders[0] == host]
    return [flow[0] == source for flow in flows], f"{source} sends the downlink", is_clear


def _main_host(path: Path, packets: Packets, senders: list[str]) -> tuple[str, bool, bool]:
    """Return the busiest host, whether it is on the network's side, and whether that is clear."""
    flows, codes = [*packets.numbers], np.asarray(packets.flows)
    host = flows[codes[packets.times_s.argmin()]][0]
    if len(senders) > 2:
        if not any(flow[1] for flow in flows):
            advice = "name its column with --column destination=HEADER, or give --downlink-source"
            raise FileError(path, f"it has several sources and no destinations; {advice}")
        busy = Counter([host])
        for flow, count in zip(flows, np.bincount(codes).tolist(), strict=True):
            busy.update({flow[0]: count})
            busy.update({flow[1]: count})
        host = max(filter(None, busy), key=busy.__getitem__)
    sent = total = serving = inward = 0.0
    for (source, destination, role), bits in zip(
        flows, np.bincount(codes, packets.bits), strict=True
    ):
        if source == host or destination == host or len(senders) == 2:
            way = 1 if source == host else -1
            sent, total, serving = (
                sent + bits * (way > 0),
                total + bits,
                serving + way * role * bits,
            )
            inward += way * bits * (_is_private(destination) - _is_private(source))
    by_volume, is_lopsided = 2 * sent > total, max(sent, total - sent) >= _CLEAR_SHARE * total
    # Volume alone misleads: a call or an upload may send more than it receives.
    for evidence in (serving, inward):
        if abs(evidence) > total / 4:
            return (
                host,
                evidence > 0,
                (evidence > 0) == by_volume or not is_lopsided or serving * inward > 0,
            )
    if len(senders) > 2:
        return host, False, not by_volume
    return host, by_volume, is_lopsided and not by_volume  # a client mostly speaks first, too


def _is_private(address: str) -> bool:
    try:
        parsed = ip_address(address)
    except ValueError:
        return False
    return any(parsed in network for network in _PRIVATE)
