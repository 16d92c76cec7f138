"""NR's channel bandwidths, from 3GPP TS 38.104, Tables 5.3.2-1 and 5.3.2-2."""

FR1_END_GHZ = 7.125

# The resource blocks, by subcarrier spacing in kHz and then by bandwidth in MHz.
# fmt: off
FR1: dict[float, dict[float, int]] = {
    15: {5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270},
    30: {
        5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133,
        60: 162, 70: 189, 80: 217, 90: 245, 100: 273,
    },
    60: {
        10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65,
        60: 79, 70: 93, 80: 107, 90: 121, 100: 135,
    },
}
# fmt: on
FR2: dict[float, dict[float, int]] = {
    60: {50: 66, 100: 132, 200: 264},
    120: {50: 32, 100: 66, 200: 132, 400: 264},
}


def carriers(bandwidth_mhz: float) -> list[tuple[float, int]]:
    """Each spacing in kHz that has this bandwidth, with its resource blocks. FR1's come first."""
    tables = [*FR1.items(), *FR2.items()]
    return [(khz, blocks[bandwidth_mhz]) for khz, blocks in tables if bandwidth_mhz in blocks]


def bandwidths_mhz(spacing_khz: float) -> list[float]:
    return sorted(FR1.get(spacing_khz, {}) | FR2.get(spacing_khz, {}))
