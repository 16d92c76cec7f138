"""The fading channels on which the PDCCH is measured, with their deep fades drawn more often."""

import itertools
import math
from typing import NamedTuple

import numpy as np

# Es/N0 for a BLER of 1e-3 at each level, from R. G. Maunder's robmaunder/polar-3gpp-matlab.
PUBLISHED_DB = {1: 3.85, 2: -0.12, 4: -3.49, 8: -6.54, 16: -9.62}
BLOCK_HZ = 360e3  # a resource block at 30 kHz
BAND_HZ = 96 * BLOCK_HZ
DEPTHS = (4.0, 1.5, 0.5, 0.1)  # the SNR of a weakened place, over the published one


def bundle_count(level: int, symbols: int) -> int:
    """A CCE has six resource element groups. A bundle has two, or three with three symbols."""
    return level * (2 if symbols == 3 else 3)


class Case(NamedTuple):
    """rayleigh-N has N independent places. tdl-N has an exponential profile with a spread of N ns.

    Its bundles lie at up to six places, a sixth of the band apart, as NR's interleaver puts them.
    """

    channel: str
    level: int
    symbols: int
    antennas: int

    def places(self) -> np.ndarray:
        """Each bundle's, in order of frequency."""
        kind, number = self.channel.split("-")
        bundles = bundle_count(self.level, self.symbols)
        return (
            np.arange(bundles) * min(bundles, int(number) if kind == "rayleigh" else 6) // bundles
        )

    def modes(self) -> np.ndarray:
        """(bundles, modes): each bundle's amplitude, as a sum of independent Gaussian ones."""
        (kind, number), place = self.channel.split("-"), self.places()
        if kind == "rayleigh":
            return np.eye(place[-1] + 1)[place]
        in_place = np.arange(len(place)) - np.searchsorted(place, place)
        bundle_hz = BLOCK_HZ * (2 if self.symbols == 1 else 1)
        frequency_hz = place * BAND_HZ / 6 + in_place * bundle_hz
        lag_hz = np.subtract.outer(frequency_hz, frequency_hz)
        powers, shapes = np.linalg.eigh(1 / (1 + 2j * np.pi * lag_hz * int(number) * 1e-9))
        return (shapes * np.sqrt(powers.clip(0)))[:, powers > 1e-6]

    def draw(self, rng, snr_db: float, fades: int) -> tuple[np.ndarray, np.ndarray]:
        """The SNRs (fades, bundles) of the combined antennas, and each fade's weight in a mean.

        Each law of the mixture tilts the channel by exp(-tilt @ SNRs), and so is still Gaussian.
        """
        modes = self.modes() * 10 ** (snr_db / 20)
        tilts, shares = self.tilts()
        counts = np.diff(np.round(fades * shares.cumsum()).astype(int), prepend=0)
        snrs, log_scales = [], []
        for tilt, count in zip(tilts, counts, strict=True):
            root = np.linalg.cholesky(np.eye(modes.shape[1]) + modes.conj().T * tilt @ modes)
            mixing = np.linalg.solve(root, modes.conj().T) / math.sqrt(2)
            gaussian = rng.standard_normal((self.antennas, count, 2 * len(root))).view(complex)
            snrs.append(np.sum(np.abs(gaussian @ mixing) ** 2, axis=0))
            log_scales.append(2 * self.antennas * np.log(root.diagonal().real).sum())
        snrs = np.concatenate(snrs)
        return snrs, 1 / (np.exp(np.maximum(log_scales - snrs @ tilts.T, -99)) @ counts)

    def tilts(self) -> tuple[np.ndarray, np.ndarray]:
        """(laws, bundles) for each set of weakened places and each depth, and the laws' shares."""
        place = self.places()
        places = place[-1] + 1
        first = self.modes()[place == 0]
        branches = self.antennas / np.mean(np.abs(first @ first.conj().T) ** 2)  # of one place
        unit = branches / np.bincount(place)[place] / 10 ** (PUBLISHED_DB[self.level] / 10)
        tilts, shares = [0 * unit], [0.2]
        for size, depth in itertools.product(range(1, places + 1), DEPTHS):
            for weak in itertools.combinations(range(places), size):
                tilts.append(np.isin(place, weak) * unit / depth)
                shares.append(1 / math.comb(places, size))
        return np.array(tilts), np.array(shares) / sum(shares)
