"""The messages of a load test, built before its clock starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import cycle, islice

import numpy as np

from dca.v1 import scheduler_pb2 as pb
from dca_sim.client._arrays import Complexes
from dca_sim.client._errors import SimError
from dca_sim.client._frames.requests import weighs_by_served_rate
from dca_sim.world.channels.clusters import drop_user
from dca_sim.world.channels.panel import panel_of
from dca_sim.world.randomness import complex_normal

_FEWEST_VARIANTS = 128  # enough that the server cannot learn one request's branches
_PLACES, _PILOT_GAIN_DB, _OLDEST_USES = 256, 7, 400
_MOST_BYTES = 2**29
_SPEEDS_KMH = (3, 3, 3, 10, 10, 30, 30, 100)
_SLOTS_TO_A_SOUNDING = 0.625  # eight in every fifth slot
_WAITING_SHARE = 0.02  # of the users, for a retransmission


def cell_template(antennas: int, numerology: int | None = None) -> pb.ScheduleRequest:
    """With a numerology, for slots."""
    if numerology is None:
        cell = pb.Cell(antennas=antennas, power_split=pb.POWER_SPLIT_EQUAL_POWER)
        return pb.ScheduleRequest(cell=cell)
    slot = pb.Slot(numerology=numerology, prbs=52, symbols=13, soundings=8)
    return pb.ScheduleRequest(cell=pb.Cell(antennas=antennas, carrier_hz=3.5e9), slot=slot)


@dataclass(frozen=True)
class Workload:
    rpc: str  # unary, stream or batch
    messages: Sequence[bytes]  # sent in a loop
    requests_per_message: int
    opening: tuple[bytes, ...] = ()
    opening_s = 0.0

    def player(self, _lane: int, _lanes: int) -> "Workload":
        """Requests stand alone, so all lanes can share it."""
        return self

    def message(self, number: int) -> bytes:
        return self.messages[number % len(self.messages)]

    def read(self, reply: bytes) -> list[pb.ScheduleResponse]:
        if self.rpc == "batch":
            return list(pb.ScheduleBatchResponse.FromString(reply).responses)
        return [pb.ScheduleResponse.FromString(reply)]


def synthetic_request(
    template: pb.ScheduleRequest, users: int, with_channel: bool, random: np.random.Generator
) -> pb.ScheduleRequest:
    """Draw a busy cell: users from driving to walking, near and far, with mice and elephants."""
    request = pb.ScheduleRequest()
    request.CopyFrom(template)
    lengths = np.geomspace(8, 400, users).astype(int) + np.arange(users)  # all different
    columns = request.users
    columns.id.extend(_rntis(users, random))
    columns.queue_bits.extend(np.ceil(random.lognormal(np.log(4000), 1, users)).tolist())
    columns.coherence.extend(random.permutation(lengths).tolist())
    columns.snr_db.extend(random.uniform(0, 25, users).tolist())
    if request.policy.HasField("delay_target"):
        waits = random.exponential(request.policy.delay_target / 2, users)
        columns.head_of_line_wait.extend(waits.tolist())
    if with_channel:
        rows = complex_normal(random, (users, request.cell.antennas))
        request.channel.complex64 = rows.astype("<c8").tobytes()
    return request


@lru_cache(maxsize=1)
def _urban_rows(antennas: int, seed: int) -> Complexes:
    random = np.random.default_rng(seed)
    drops = (drop_user("umi", panel_of(antennas), random) for _ in range(_PLACES))
    return np.array([rays.fields.sum(axis=(0, 1)) for rays in drops])


def add_estimates(
    request: pb.ScheduleRequest, oldest: float, seed: int, random: np.random.Generator
) -> None:
    """Give each user a noisy row of a clustered channel, and an age."""
    users, places = request.users, _urban_rows(request.cell.antennas, seed)
    rows = places[np.resize(random.permutation(_PLACES), len(users.id))]
    pilot_snr_db = np.array(users.snr_db) + _PILOT_GAIN_DB
    rows += 10 ** (-pilot_snr_db[:, None] / 20) * complex_normal(random, rows.shape)
    request.channel.complex64 = rows.astype("<c8").tobytes()
    users.channel_age.extend(random.uniform(0, oldest, len(rows)).tolist())
    users.pilot_snr_db.extend(pilot_snr_db.tolist())


def synthetic_slot(
    template: pb.ScheduleRequest, users: int, seed: int, random: np.random.Generator
) -> pb.ScheduleRequest:
    """Draw a slot of a cell like `nr-stateless`, whose full buffers take the longest search."""
    request = pb.ScheduleRequest()
    request.CopyFrom(template)
    snr_db, speeds_kmh = random.uniform(-5, 20, users), random.choice(_SPEEDS_KMH, users)
    columns = request.users
    columns.id.extend(_rntis(users, random))
    columns.queue_bits.extend(np.ceil(random.uniform(1e6, 1e7, users)).tolist())
    columns.speed_kmh.extend(speeds_kmh.tolist())
    columns.snr_db.extend(snr_db.tolist())
    add_estimates(request, users * _SLOTS_TO_A_SOUNDING, seed, random)
    # Under proportional fairness, served rates settle about what each user can get.
    rates = np.log2(1 + 10 ** (snr_db / 10)) * request.slot.prbs * 1500 / users / speeds_kmh**0.5
    columns.served_rate.extend((rates * random.lognormal(0, 0.1, users)).tolist())
    columns.sinr_offset_db.extend(np.clip(random.normal(0, 2, users), -10, 10).tolist())
    sizes = 8 * request.slot.prbs * random.integers(5, 50, users)
    columns.retransmit_bits.extend((sizes * (random.random(users) < _WAITING_SHARE)).tolist())
    if request.policy.HasField("delay_target"):
        columns.head_of_line_wait.extend(columns.channel_age)
    return request


def _rntis(users: int, random: np.random.Generator) -> list[int]:
    return list((random.choice(65_519, users, replace=False) + 1).tolist())


def synthetic_requests(
    template: pb.ScheduleRequest,
    policy: pb.PolicyInfo,
    users: int,
    cells: int,
    seed: int,
    with_estimates: bool = False,
) -> list[pb.ScheduleRequest]:
    random, requests = np.random.default_rng(seed), []
    count = cells * -(-_FEWEST_VARIANTS // cells)
    for number in range(count):
        if template.HasField("slot"):
            request = synthetic_slot(template, users, seed, random)
        else:
            request = synthetic_request(template, users, policy.needs_channel, random)
            if with_estimates:
                add_estimates(request, _OLDEST_USES, seed, random)
            if policy.needs_served_rate or weighs_by_served_rate(template.policy):
                request.users.served_rate.extend(random.uniform(0.1, 2, users).tolist())
        request.frame, cell = divmod(number, cells)
        request.cell_id = f"load-{cell}"
        requests.append(request)
        if number + 1 >= cells and request.ByteSize() * count > _MOST_BYTES:
            break  # large requests get fewer variants
        _check_memory(request.ByteSize() * cells)
    return requests


def workload_of(requests: Sequence[pb.ScheduleRequest], rpc: str, batch_size: int) -> Workload:
    if rpc != "batch":
        return Workload(rpc, [request.SerializeToString() for request in requests], 1)
    batches, endless = -(-len(requests) // batch_size), cycle(requests)
    _check_memory(requests[0].ByteSize() * batches * batch_size)
    messages = [
        pb.ScheduleBatchRequest(requests=islice(endless, batch_size)).SerializeToString()
        for _ in range(batches)
    ]
    return Workload(rpc, messages, batch_size)


def _check_memory(size_bytes: int) -> None:
    if size_bytes > _MOST_BYTES:
        raise SimError(
            f"the requests would take {size_bytes >> 20:,} MiB, over {_MOST_BYTES >> 20}; "
            "use fewer cells, users or antennas"
        )
