"""Where a user is, and the rays that reach it: 3GPP TR 38.901, section 7.5, outdoors.

The figures are those of its table 7.5-6 near 3 GHz. Left out are path loss and shadowing, the
correlations among the spreads, sub-clusters, and the elevation at the user.
"""

import math
from typing import NamedTuple

import numpy as np

from dca_sim.client._arrays import Complexes, Floats
from dca_sim.world.channels.panel import Panel

_Normal = tuple[float, float]  # a mean and a standard deviation


class _Scattering(NamedTuple):
    clusters: int
    log_delay_spread_s: _Normal
    log_departure_spread_deg: _Normal
    log_arrival_spread_deg: _Normal
    log_elevation_spread_deg: tuple[float, float, float]  # at the mast, its slope per km, deviation
    delay_scaling: float
    ray_spreads_deg: tuple[float, float]  # within a cluster: of departure and of arrival
    cross_polarization_db: _Normal
    k_factor_db: _Normal | None  # None: no line of sight


class _Environment(NamedTuple):
    mast_m: float
    nearest_m: float
    radius_m: float
    sight_m: float  # over which the chance of a line of sight falls
    in_sight: _Scattering
    hidden: _Scattering


# fmt: off
_ENVIRONMENTS = {
    "umi": _Environment(
        10, 10, 100, 36,
        _Scattering(12, (-7.39, .39), (1.18, .34), (1.62, .27), (.92, -14.8, .35),
                    3.0, (3, 17), (9, 3), (9, 5)),
        _Scattering(19, (-7.00, .33), (1.40, .39), (1.72, .30), (.20, -3.1, .35),
                    2.1, (10, 22), (8, 3), None),
    ),
    "uma": _Environment(
        25, 35, 250, 63,
        _Scattering(12, (-7.13, .59), (.92, .31), (1.76, .19), (.75, -2.1, .40),
                    2.5, (3.6, 11), (8, 4), (9, 3.5)),
        _Scattering(20, (-6.57, .39), (1.09, .44), (1.85, .15), (.90, -2.1, .49),
                    2.3, (1.8, 15), (7, 3), None),
    ),
}
_HALF_OFFSETS = (.0447, .1413, .2492, .3715, .5129, .6797, .8844, 1.1481, 1.5195, 2.1551)
# fmt: on
_OFFSETS = np.concatenate([_HALF_OFFSETS, np.negative(_HALF_OFFSETS)])  # table 7.5-3
CLUSTERS, RAYS = 21, len(_OFFSETS)  # at most, with the line of sight as a cluster of its own


class Rays(NamedTuple):
    fields: Complexes  # [cluster, ray, UE antenna × antenna], of unit power in all
    dopplers: Floats  # [cluster, ray], in cycles for each wavelength that the user moves
    delays_s: Floats  # [cluster]


def drop_user(
    environment: str, panel: Panel, random: np.random.Generator, ue_antennas: int = 1
) -> Rays:
    """Place a user anywhere in a sector of 120°, heading anywhere.

    Its antennas are crossed pairs, half a wavelength apart on a line that points anywhere.
    """
    site = _ENVIRONMENTS[environment]
    bearing_deg = random.uniform(-60, 60)
    edge_m = site.radius_m / math.cos(math.radians(abs(bearing_deg) - 30))  # of a hexagon
    distance_m = math.sqrt(random.uniform(site.nearest_m**2, edge_m**2))
    near = min(18 / distance_m, 1)
    is_in_sight = random.random() < near + math.exp(-distance_m / site.sight_m) * (1 - near)
    kind = site.in_sight if is_in_sight else site.hidden
    tilt = math.atan(2 * site.mast_m / (site.nearest_m + site.radius_m))
    elevation_deg = math.degrees(tilt - math.atan((site.mast_m - 1.5) / distance_m))
    delays_s, powers, angles_deg = _clusters(kind, distance_m, random)
    angles_deg += np.array([bearing_deg, elevation_deg, random.uniform(0, 360)])[:, None, None]
    waves = _polarized(kind, angles_deg.shape[1:], random) * np.sqrt(powers / RAYS)[:, None, None]
    azimuths_deg, elevations_deg, arrivals_deg = angles_deg.reshape(3, -1)
    by_slant = [panel.fields(azimuths_deg, elevations_deg, each.reshape(-1, 2)) for each in waves]
    steps = np.exp(1j * np.pi * np.cos(np.radians(arrivals_deg - random.uniform(0, 360))))[:, None]
    fields = np.hstack([by_slant[n % 2] * steps ** (n // 2) for n in range(ue_antennas)])
    fields /= np.sqrt(np.sum(np.abs(fields) ** 2) / fields.shape[1])
    return Rays(fields.reshape(len(powers), RAYS, -1), np.cos(np.radians(angles_deg[2])), delays_s)


def _clusters(
    kind: _Scattering, distance_m: float, random: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Return delays, powers, and [azimuth, elevation, arrival] of each ray beside the direct one.

    Cluster 0 is the line of sight, whose power may be 0.
    """
    spread_s, scaling = 10 ** random.normal(*kind.log_delay_spread_s), kind.delay_scaling
    delays_s = np.sort(random.exponential(scaling * spread_s, kind.clusters))
    delays_s -= delays_s[0]
    powers = np.exp(-delays_s * (scaling - 1) / (scaling * spread_s))
    powers *= 10 ** (random.normal(0, 3, kind.clusters) / 10)
    powers /= powers.sum()
    direct, widths = 0.0, np.array([1.28, 1.18, 1.28])
    if kind.k_factor_db is not None:
        k_db = float(np.clip(random.normal(*kind.k_factor_db), -5, 22))
        direct = 10 ** (k_db / 10)
        azimuth_width = 1.146 * np.polyval([0.0001, -0.002, -0.028, 1.1035], k_db)
        elevation_width = 1.104 * np.polyval([0.0002, -0.0077, 0.0339, 1.3086], k_db)
        widths = np.array([azimuth_width, elevation_width, azimuth_width])
        delays_s /= np.polyval([0.000017, 0.0002, -0.0433, 0.7705], k_db)
    at_mast, slope, deviation = kind.log_elevation_spread_deg
    log_elevation = max(-0.21 if direct else -0.5, at_mast + slope * distance_m / 1000)
    logs = (kind.log_departure_spread_deg, (log_elevation, deviation), kind.log_arrival_spread_deg)
    spreads_deg = np.minimum([10 ** random.normal(*each) for each in logs], [104, 52, 104])[:, None]
    # Weaker clusters lie further out: a Gaussian spectrum in azimuth, a Laplacian in elevation.
    with_direct = powers + direct * (np.arange(kind.clusters) == 0)
    fall = -np.log(with_direct / with_direct.max())
    shapes = np.array([np.sqrt(fall) / 0.7, fall, np.sqrt(fall) / 0.7]) / widths[:, None]
    centres = spreads_deg * (shapes * random.choice([-1, 1], shapes.shape))
    centres += spreads_deg * random.normal(0, 1 / 7, shapes.shape)
    centres -= centres[:, :1] * (direct > 0)
    within = np.array([kind.ray_spreads_deg[0], 3 / 8 * 10**log_elevation, kind.ray_spreads_deg[1]])
    offsets = random.permuted(np.tile(_OFFSETS, (3, kind.clusters, 1)), axis=2)
    angles_deg = centres[:, :, None] + within[:, None, None] * offsets
    angles_deg = np.pad(angles_deg, ((0, 0), (1, 0), (0, 0)))
    return np.append(0, delays_s), np.append(direct, powers), angles_deg


def _polarized(kind: _Scattering, shape: tuple[int, ...], random: np.random.Generator) -> Complexes:
    """Return what each of two crossed antennas takes of a ray's vertical and horizontal waves."""
    slant = random.uniform(0, np.pi)
    antennas = np.array([[math.cos(slant), math.sin(slant)], [-math.sin(slant), math.cos(slant)]])
    leaks = 10 ** (-random.normal(*kind.cross_polarization_db, shape) / 20)
    coupling = np.where(np.eye(2), 1, leaks[..., None, None])
    waves = antennas @ (coupling * np.exp(2j * np.pi * random.random((*shape, 2, 2))))
    waves[0] = 0
    waves[0, 0] = antennas * [1, -1] * RAYS**0.5  # the line of sight is one ray
    return np.asarray(np.moveaxis(waves, 2, 0))
