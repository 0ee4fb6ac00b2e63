"""What an axis of a channel array can be, and the names that say so."""

import re
from enum import Enum

from dca_sim.traces.channels.stored import STACKED


class Role(Enum):
    ANTENNAS = "antennas"
    POSITIONS = "positions"
    ONE = "subcarriers, symbols or the like, of which one is taken"
    PATHS = "paths, which are summed"
    PARTS = "real and imaginary parts"
    # These are still to be settled.
    END = "the transmitter's or the receiver's antennas"
    PANEL = "more antennas, such as polarizations"
    SERIES = "positions, unless neighbours are alike"
    OPEN = "anything"


MOST_ON_A_HANDSET = 4  # antennas
_ANTENNAS = r"(ant|ants|antennas?|antennae|elements?|\bports?)\b"
_UE_ANTENNAS = rf"\b(ue|ut|user|ms) ?({_ANTENNAS}|pol)"
_END = rf"(rx|tx|receive|transmit).*{_ANTENNAS}|{_ANTENNAS} [rt]x\b"
BAND_NAMES = r"carrier|freq|tones?\b|\bsc\b|fft|\bp?rbs?\b|subband"
_NAMES = (
    (Role.PARTS, r"complex|cplx|\bparts?\b|\bre ?im\b|real ?imag|\bri\b|\biq\b"),
    (Role.ONE, _UE_ANTENNAS),
    (Role.END, _END),
    (Role.ANTENNAS, _ANTENNAS),
    (Role.PANEL, r"\bpols?\b|polari[sz]|\b(sub)?arrays?\b|\bpanels?\b"),
    (Role.ONE, rf"{BAND_NAMES}|symbol|\bsym\b|ofdm"),
    (Role.PATHS, r"paths?\b|cluster|\brays?\b|\btaps?\b|delay"),
    (Role.POSITIONS, r"\bpos|user|\bu[et]s?\b|point|\bloc|batch|draw|\bdrop|reali[sz]"),
    (Role.SERIES, rf"time|snapshot|sample|slot|frame|\b{STACKED}\b"),
)


def words_of(name: str) -> str:
    return re.sub(r"[\W_\d]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", name[:99])).lower()


def is_ue_antennas(name: str) -> bool:
    """Ask only of an axis that is not the base station's."""
    return bool(re.search(f"{_UE_ANTENNAS}|{_END}", words_of(name)))


def role_named(name: str) -> Role:
    words = words_of(name)
    return next((role for role, pattern in _NAMES if re.search(pattern, words)), Role.OPEN)
