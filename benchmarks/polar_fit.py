"""Fit or check the PDCCH's model: python benchmarks/polar_fit.py fit|check

`fit` prints `FITS` for schedulers/phy/polar.py, from AWGN and the selective Rayleigh channels.
`check` prints the misses: a point's SNR, less the one at which the model has its BLER.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
from polar_channels import PUBLISHED_DB, Case
from polar_decoder import LANES, Code
from scipy.optimize import brentq, least_squares
from scipy.stats import norm

from schedulers.jit import filled, record
from schedulers.phy.blocklength import q_function
from schedulers.phy.polar import FITS, LEVELS, Fit, fitted_margin

AWGN = pd.read_csv(Path(__file__).with_name("polar_awgn.csv")).eval("bler = errors / blocks")
FADING = pd.read_csv(Path(__file__).with_name("polar_fading.csv"))
FITTED = "channel in ('rayleigh-2', 'rayleigh-3', 'rayleigh-6')"
OPTIMISM_WEIGHT = 1.5
ROW = record(sinr=float)
LEVEL_FITS = dict(zip(LEVELS, FITS, strict=True))


class Drawn(NamedTuple):
    fades: np.ndarray  # (fades, rows) of ROW
    weights: np.ndarray
    level: int
    symbols: int


@numba.njit
def mean_bler(fades, weights, level, symbols, gain, fit):
    sinrs, total = fades[0].copy(), 0.0
    for fade in range(len(fades)):
        for row in range(len(sinrs)):
            sinrs[row].sinr = gain * fades[fade, row].sinr
        total += weights[fade] * q_function(fitted_margin(sinrs, level, symbols, fit))
    return total


def miss_db(drawn: Drawn, bler: float, fit: Fit) -> float:
    def excess(miss_db: float) -> float:
        return np.log(mean_bler(*drawn, 10 ** (-miss_db / 10), fit) / bler + 1e-300)

    reach_db = 1.0
    while reach_db < 60 and excess(-reach_db) * excess(reach_db) > 0:
        reach_db *= 4
    return brentq(excess, -reach_db, reach_db, xtol=5e-3)


def steady_miss_db(snrs: np.ndarray, bler: float, level: int, symbols: int = 1) -> float:
    fades = filled(ROW, (1, snrs.size), sinr=snrs)
    return miss_db(Drawn(fades, np.ones(1), level, symbols), bler, LEVEL_FITS[level])


def draw(point) -> Drawn:
    case = Case(point.channel, point.level, point.symbols, point.antennas)
    fades = min(2**15, 2**16 // point.level)
    snrs, weights = case.draw(np.random.default_rng(point.Index), point.snr_db, fades)
    if point.channel.startswith("rayleigh"):  # equal rows need not be repeated
        snrs = snrs[:, :: np.gcd.reduce(np.bincount(case.places()))]
    return Drawn(filled(ROW, snrs.shape, sinr=snrs), weights, point.level, point.symbols)


def fit_level(level: int, start: Fit) -> Fit:
    flat = AWGN[(AWGN.level == level) & (AWGN.errors >= 10)]
    lightest = np.sqrt(start.distance * 10 ** (flat.snr_db / 10))
    rivals = least_squares(lambda x: lightest - x / np.hypot(1, lightest) - norm.isf(flat.bler), 20)
    points = list(FADING.query(f"{FITTED} and level == {level}").itertuples())
    drawn = list(map(draw, points))

    def log_blers(x: np.ndarray, gain: float = 1.0) -> np.ndarray:
        fit = Fit(start.distance, rivals.x[0], *x)
        return np.log([mean_bler(*each, gain, fit) for each in drawn])

    first = np.array(start[2:] if level <= 4 else start[2:3])
    slopes = (log_blers(first) - log_blers(first, 10**0.01)) / 0.1  # for each dB

    def residuals(x: np.ndarray) -> np.ndarray:
        misses_db = (np.log([point.bler for point in points]) - log_blers(x)) / slopes
        misses_db[misses_db > 0] *= OPTIMISM_WEIGHT
        return misses_db * np.hypot(misses_db, 0.2)  # the worst count most

    found = least_squares(residuals, first, x_scale=np.maximum(first, 0.2), ftol=0.02, max_nfev=5)
    return Fit(start.distance, rivals.x[0], *found.x)


def single_fade_miss_db(rng, level: int, symbols: int) -> float:
    """At a BLER of 1e-2, on one draw of six Rayleigh places and two antennas that never changes."""
    code, snr_db, step_db = Code(level), PUBLISHED_DB[level] + 1, 4.0
    gains = rng.gamma(2, 0.5, 6)[Case("rayleigh-6", level, symbols, 2).places()]
    while step_db > 0.05:
        snrs = np.tile(gains * 10 ** (snr_db / 10), (LANES, 1))
        bler = code.fails(rng, snrs, 2**11, symbols).mean()
        snr_db += step_db if bler > 1e-2 else -step_db
        step_db /= 2
    return steady_miss_db(gains * 10 ** (snr_db / 10), 1e-2, level, symbols)


def report(name: str, levels, misses_db) -> None:
    spans = pd.Series(misses_db).groupby(np.array(levels)).agg(["min", "max"]).to_numpy()
    print(f"| {name} |", " | ".join(f"{low:+.2f} to {high:+.2f}" for low, high in spans), "|")


def check() -> None:
    published = pd.DataFrame({"level": LEVELS, "snr_db": PUBLISHED_DB.values(), "bler": 1e-3})
    for name, table in ("published", published), ("AWGN", AWGN):
        points = zip(10 ** (table.snr_db.to_numpy() / 10), table.bler, table.level, strict=True)
        report(name, table.level, [steady_miss_db(*point) for point in points])
    for (symbols, channel), table in FADING.groupby(["symbols", "channel"]):
        misses_db = [miss_db(draw(p), p.bler, LEVEL_FITS[p.level]) for p in table.itertuples()]
        report(f"{channel}, symbols {symbols}", table.level, misses_db)
    rng, levels = np.random.default_rng(1), np.repeat(LEVELS, 20)
    for symbols in 1, 2, 3:
        misses_db = [single_fade_miss_db(rng, level, symbols) for level in levels.tolist()]
        report(f"single fades, symbols {symbols}", levels, misses_db)


if __name__ == "__main__":
    if sys.argv[1:] == ["fit"]:
        for level, start in LEVEL_FITS.items():
            values = (float(f"{x:.4g}") for x in fit_level(level, start))
            print(f"    Fit{tuple(values)},".replace(", 1.0)", ")"))
    else:
        check() if sys.argv[1:] == ["check"] else sys.exit(__doc__)
