"""A grant as its receiver meets it: a table of SINRs, which is all that a link model sees."""

from schedulers.jit import Floats, Table, inner, kernel, record, vectorised
from schedulers.phy.blocklength import re_dispersion, re_information

# Adjacent slots of so many subcarriers, which have one SINR.
SINR = record(sinr=float, subcarriers=float, slot=int, length=int)
NO_CAP = 1e100  # on the SNR, as fast-math kernels know no infinity


@kernel(inline="always")
def sinrs_on(runs: Table, gains: Floats, points: int, element_res: float, out: Table) -> Table:
    """List the SINRs of a grant's runs in `out`, and return that part of it.

    `gains` has `points` values for each grant unit. It is (points of the band,), or
    (slots, points of the band) where interference varies within a frame.
    """
    return out[: _list_sinrs(runs, gains, points, element_res / points, out)]


@inner
def _list_sinrs(runs: Table, gains: Floats, points: int, subcarriers: float, out: Table) -> int:
    count = 0
    for run in runs:
        end = run.slot + run.length
        for point in range(run.unit * points, (run.unit + 1) * points):
            slot = run.slot
            while slot < end:
                gain, length = _steady_gain(gains, point, slot, end)
                row = out[count]
                row.sinr, row.subcarriers = gain * run.power_w, subcarriers
                row.slot, row.length = slot, length
                slot += length
                count += 1
    return count


@inner
def _steady_gain(gains: Floats, point: int, slot: int, end: int) -> tuple[float, int]:
    """The gain of a point in this slot, and for how many slots before `end` it stays the same."""
    if gains.ndim == 1:
        return gains[point], end - slot
    length = 1
    while slot + length < end and gains[slot + length, point] == gains[slot, point]:
        length += 1
    return gains[slot, point], length


@inner
def res_in(sinrs: Table) -> float:
    res = 0.0
    for row in sinrs:
        res += row.length * row.subcarriers
    return res


@inner
def end_slot(sinrs: Table) -> int:
    """How many of the frame's slots have gone when the grant ends. An empty one takes a slot."""
    end = 1
    for row in sinrs:
        end = max(end, row.slot + row.length)
    return end


@vectorised
def gaussian_information(sinrs: Table, scale: float, max_snr: float) -> tuple[float, float]:
    """F = sum log2(1 + snr) and the dispersion V, with snr = min(scale x SINR, max_snr)."""
    information_bits = dispersion = 0.0
    for place in range(len(sinrs)):
        row = sinrs[place]
        res = row.length * row.subcarriers
        snr = min(scale * row.sinr, max_snr)
        information_bits += res * re_information(snr)
        dispersion += res * re_dispersion(snr)
    return information_bits, dispersion
