"""What is left of a channel estimate, and the SINR that a precoder built on it gives.

At a Doppler shift f, an estimate of age τ *keeps* the share ρ² = J₀(2π f τ)² / (1 + 1/γ) of the
channel's power, where γ is the pilot's SNR. The rest points anywhere: it brings no beam gain, and
no precoder can null it. So a user with zero-forcing gain g and the share x of the power gets

    SINR = s x (ρ² g + 1 − ρ²) / (1 + s (1 − ρ²) (1 − x)).
"""

import math

from dca_scheduler.kernels.jit import Table, inner_loop, kernel
from dca_scheduler.request.columns import PILOT_SNR
from dca_scheduler.request.user_state import NEPERS_PER_DB

_FIRST_ZERO = 2.404825557695773  # of J₀
DRIFT = 2 / 3 * math.pi**2  # over a period P, 1 − J₀² averages about DRIFT (f P)²


@kernel
def pilot_share(reports: Table, user: int) -> float:
    """Return 1 / (1 + 1/γ): the share of an estimate's power that is not noise."""
    snr_db = reports[PILOT_SNR, user]
    return 1.0 if math.isnan(snr_db) else 1 / (1 + math.exp(-snr_db * NEPERS_PER_DB))


@kernel
def kept_after(cycles: float) -> float:
    """Return J₀(2π f τ)² for f τ cycles, by its series, and 0 past its first zero or for NaN."""
    angle = 2 * math.pi * cycles
    if not angle < _FIRST_ZERO:
        return 0.0
    bessel = 1.0
    for order in range(7, 0, -1):
        bessel = 1 - bessel * angle * angle * (0.25 / (order * order))
    return bessel * bessel


@inner_loop
def kept_over(cycles: float) -> float:
    """Return the mean of `kept_after` over a pilot period of up to ⅛ cycle: one coherence."""
    return 1 - DRIFT * cycles * cycles


@inner_loop
def aged_sinr(snr: float, gain: float, kept: float, power_share: float) -> float:
    signal = snr * power_share * (kept * gain + 1 - kept)
    return signal / (1 + snr * (1 - kept) * (1 - power_share))
