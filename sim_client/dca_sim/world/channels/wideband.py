"""Each UE's channel matrices across the band, as taps that have a delay and change as it moves."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

import numpy as np

from dca_sim.client._arrays import Complexes, Floats, Singles
from dca_sim.client._errors import SimError
from dca_sim.scenarios.inputs import Inputs
from dca_sim.world.channels.clustered_fading import phasors
from dca_sim.world.channels.clusters import drop_user
from dca_sim.world.channels.panel import panel_of
from dca_sim.world.randomness import Stream, complex_normal, generator

_Result = TypeVar("_Result")
_PATHS, _MOST_TAPS = 32, 48
_USUAL_DELAY_SPREAD_S = 300e-9  # TR 38.901's "long", for paths that bring no delays of their own
_MOST_LINKS = 2**18  # UE antennas × antennas: under 1 GB of rays


class Multipath(Protocol):
    """One UE's."""

    delays_s: Floats
    powers: Floats
    remembered: dict[Hashable, Any] | None  # where one drop serves several runs

    def taps(self, wavelengths: float) -> Singles:
        """Return [tap, UE antenna × antenna] after the UE has moved so far."""


class _Rays:
    remembered: dict[Hashable, Any] | None = None

    def __init__(self, fields: Complexes, dopplers: Floats, delays_s: Floats) -> None:
        """`fields` is [tap, ray, link], and `dopplers` [tap, ray], in cycles per wavelength."""
        powers = np.sum(np.abs(fields) ** 2, axis=(1, 2)) / fields.shape[2]
        self._fields = (fields / np.sqrt(powers.sum())).astype(np.complex64)
        self._dopplers, self.delays_s, self.powers = dopplers, delays_s, powers / powers.sum()

    def taps(self, wavelengths: float) -> Singles:
        turns = phasors(wavelengths * self._dopplers)
        return np.asarray((turns[:, None, :] @ self._fields)[:, 0], np.complex64)


def _clustered(inputs: Inputs, ue_antennas: int, random: np.random.Generator) -> _Rays:
    scenario = inputs.scenario
    panel = panel_of(scenario.cell.antennas, scenario.channel.panel_rows)
    fields, dopplers, delays_s = drop_user(scenario.channel.environment, panel, random, ue_antennas)
    # CSI-RS ports count down each column first (TS 38.214, 5.2.2.2.1), as Sionna's do.
    grid = fields.reshape(*dopplers.shape, -1, panel.rows, panel.columns).swapaxes(-1, -2)
    return _Rays(grid.reshape(fields.shape), dopplers, delays_s)


def _around(fields: Complexes, delays_s: Floats, random: np.random.Generator) -> _Rays:
    """Each tap arrives from a direction of its own, anywhere around the UE."""
    angles = np.pi * (random.permutation(len(fields)) + random.random(len(fields))) / len(fields)
    return _Rays(fields.reshape(len(fields), 1, -1), np.cos(angles)[:, None], delays_s)


def _for_antennas(taps: Complexes, ue_antennas: int, random: np.random.Generator) -> Complexes:
    """An antenna that the file lacks gets the taps of another, each at a phase of its own."""
    measured = taps.shape[1]
    turns = np.exp(2j * np.pi * random.random((len(taps), ue_antennas, 1)))
    turns[:, :measured] = 1
    return np.asarray(taps[:, np.arange(ue_antennas) % measured] * turns)


def _from_file(
    matrices: Complexes,
    position: int,
    band_hz: float,
    ue_antennas: int,
    random: np.random.Generator,
) -> _Rays:
    """With taps, a UE starts at one position's channel. Without, positions stand for its paths."""
    count = matrices.shape[1]
    if count == 1:
        taps = matrices[random.integers(len(matrices), size=_PATHS), 0]
        taps = taps * np.exp(2j * np.pi * random.random((_PATHS, 1, 1)))
        delays_s = random.exponential(_USUAL_DELAY_SPREAD_S, _PATHS)
    else:
        powers = np.sum(np.abs(matrices[position]) ** 2, axis=(1, 2))
        kept = np.argsort(-powers)[:_MOST_TAPS]
        taps = matrices[position, kept]
        delays_s = ((kept - kept[0] + count // 2) % count - count // 2) / band_hz
    return _around(_for_antennas(taps, ue_antennas, random), delays_s, random)


def _multipaths(inputs: Inputs, antennas: list[int], band_hz: float) -> list[Multipath]:
    scenario, matrices = inputs.scenario, inputs.channel_matrices
    if scenario.channel.model == "sionna":
        from dca_sim.world.channels.sionna_fading import sionna_multipaths

        return [*sionna_multipaths(inputs, antennas)]
    if sum(antennas) * scenario.cell.antennas > _MOST_LINKS:
        raise SimError(f"a cell stream's fading takes at most {_MOST_LINKS:,} pairs of antennas")
    positions = generator(scenario.seed, Stream.DROP).permutation(
        0 if matrices is None else len(matrices)
    )
    found: list[Multipath] = []
    for ue, count in enumerate(antennas):
        random = generator(scenario.seed, Stream.FADING, ue)
        if matrices is not None:
            found.append(_from_file(matrices, positions[ue], band_hz, count, random))
        elif scenario.channel.model == "clustered":
            found.append(_clustered(inputs, count, random))
        else:
            fields = complex_normal(random, (_PATHS, count * scenario.cell.antennas))
            found.append(_around(fields, random.exponential(_USUAL_DELAY_SPREAD_S, _PATHS), random))
    return found


def delay_spread_s(delays_s: Floats, powers: Floats) -> float:
    return float(np.sqrt(np.cov(delays_s, aweights=powers, ddof=0)))


class WidebandChannels:
    """Entries have a mean power of 1."""

    def __init__(self, inputs: Inputs, antennas: list[int], frequencies_hz: Floats) -> None:
        scenario, carrier = inputs.scenario, inputs.scenario.carrier
        assert carrier is not None
        self._multipaths = _multipaths(inputs, antennas, carrier.prbs * carrier.prb_hz)
        self._antennas, self._wavelengths = scenario.cell.antennas, np.zeros(len(antennas))
        self._turns, self._now = [], dict[int, Singles]()
        wanted_ns = scenario.channel.delay_spread_ns
        self._sampling = wanted_ns, frequencies_hz.tobytes()
        for multipath in self._multipaths:
            delays_s = multipath.delays_s
            if wanted_ns is not None:
                own_s = delay_spread_s(delays_s, multipath.powers)
                delays_s = delays_s * wanted_ns * 1e-9 / max(own_s, 1e-12)
            self._turns.append(phasors(-frequencies_hz[:, None] * delays_s))

    def of(self, ue: int) -> Singles:
        """Return [frequency, UE antenna, antenna] as it is now."""
        if ue not in self._now:
            links = self._turns[ue] @ self._multipaths[ue].taps(self._wavelengths[ue])
            self._now[ue] = links.reshape(len(links), -1, self._antennas)
        return self._now[ue]

    def once(self, ue: int, key: Hashable, work_out: Callable[[], _Result]) -> _Result:
        """Return what follows from the UE's present channel and `key`. Policies that are compared
        on one of Sionna's drops work it out only once."""
        if (remembered := self._multipaths[ue].remembered) is None:
            return work_out()
        key = key, self._sampling, self._wavelengths[ue]
        if key not in remembered:
            remembered[key] = work_out()
        found: _Result = remembered[key]
        return found

    def end_slot(self, coherence_slots: Floats) -> None:
        """The coherence time is that in which a UE moves an eighth of a wavelength."""
        self._wavelengths += 1 / (8 * coherence_slots)
        self._now.clear()
