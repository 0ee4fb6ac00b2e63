"""The paper's frame, with one round of pilots. A length of 0 says that the set cannot be sent."""

from dca_scheduler.kernels.jit import Ints, Table, kernel
from dca_scheduler.request.settings import Radio


@kernel
def largest_size(radio: Radio, length: int) -> int:
    """Return how many users can be trained in a frame, with a channel use left for data."""
    return min(radio.max_users, (length - 1) // radio.pilot_length)


@kernel
def data_share(radio: Radio, size: int, length: int) -> float:
    return 1 - radio.pilot_length * size / length


@kernel
def full_length(radio: Radio, users: Table, members: Ints) -> int:
    """Return the paper's frame length: the shortest coherence in a multi-user set."""
    if len(members) == 1:
        return radio.single_user_length
    length = users[members[0]]["frame_limit"]
    for member in members:
        length = min(length, users[member]["frame_limit"])
    return int(length) if len(members) <= largest_size(radio, length) else 0
