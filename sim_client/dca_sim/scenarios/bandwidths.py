"""A carrier's PRBs from its channel bandwidth and subcarrier spacing."""

# fmt: off
# N_RB by kHz and MHz: TS 38.101-1, table 5.3.2-1 (FR1), and TS 38.101-2, table 5.3.2-1 (FR2).
_FR1 = {
    15: {3: 15, 5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216,
         45: 242, 50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133,
         60: 162, 70: 189, 80: 217, 90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65,
         60: 79, 70: 93, 80: 107, 90: 121, 100: 135},
}
_FR2 = {60: {50: 66, 100: 132, 200: 264}, 120: {50: 32, 100: 66, 200: 132, 400: 264}}
# fmt: on
FR2_START_HZ = 24.25e9


def prbs_of(bandwidth_mhz: float, scs_khz: int, is_fr2: bool) -> int:
    """`is_fr2` settles 60 kHz, which both ranges have."""
    fr1, fr2 = _FR1.get(scs_khz, {}), _FR2.get(scs_khz, {})
    sizes = fr1 | fr2 if is_fr2 else fr2 | fr1
    if bandwidth_mhz not in sizes:
        known = ", ".join(map(str, sorted(sizes)))
        raise ValueError(
            f"carrier.bandwidth_mhz is {bandwidth_mhz:g}; at {scs_khz} kHz, TS 38.101 has {known}"
        )
    return sizes[int(bandwidth_mhz)]
