"""Channel state information (CSI): periodic, delayed, noisy reports, less a back-off."""

import math
from typing import TypeVar

from netsim.inputs.channel.fading import Fading
from netsim.inputs.channel.path_loss import from_db
from netsim.inputs.channel.scattering import Independent, user_keys
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints, entry

Index = TypeVar("Index", int, Ints)


class CsiReports:
    """Report j is measured at j x period, and a tick uses the latest that is `delay` old or more.

    Attributes:
        max_age_s: the most by which the measured frame can lie behind the scheduled one.
        noise: the variance of a report's error on each subcarrier, over the user's mean gain.
        margin: the back-off, as a factor.
        is_exact: the known gains are the true ones times a constant.
        is_perfect: and that constant is 1.
    """

    def __init__(self, scenario: Scenario, fading: Fading) -> None:
        settings, clock = scenario.channel.knowledge, scenario.cell.clock
        self._fading = fading
        self._errors = Independent(user_keys(scenario, "estimation"), fading.subcarriers)
        self._frame, self._delay = clock.frame, clock.from_ms(settings.delay_ms)
        self._period = clock.from_ms(settings.period_ms) if settings.period_ms else clock.frame
        snr_db = settings.estimate_snr_db
        self.noise = 0.0 if snr_db is None else from_db(-snr_db)
        self.margin = from_db(-settings.backoff_db)

        # Ticks fall on multiples of `grid` within the period, which bounds the wait for a report.
        grid = math.gcd(self._frame, self._period)
        oldest = self._delay + self._period - grid + -self._delay % grid
        self.max_age_s = -(-oldest // self._frame) * clock.frame_s
        self.is_noisy = snr_db is not None
        self.is_exact = self.max_age_s == 0 and not self.is_noisy
        self.is_perfect = self.is_exact and settings.backoff_db == 0

    def measured(self, frame_index: Index) -> Index:
        """The frame in which the report that this one uses was measured."""
        report = (frame_index * self._frame - self._delay) // self._period
        return report * self._period // self._frame

    def known(self, frame_index: int, user_ids: Ints, true: Floats) -> Floats:
        """(K, M) the gains that the scheduler is shown in a frame whose gains are `true`."""
        measured = self.measured(int(frame_index))
        gains = true.copy() if measured == frame_index else self._fading.gains(measured, user_ids)
        if self.is_noisy:
            errors = self._errors.amplitudes(measured, user_ids)
            _add_noise(errors, self.noise, self._fading.mean_gains, user_ids, gains)
        gains *= self.margin
        return gains


@entry
def _add_noise(errors: Floats, noise: float, means: Floats, user_ids: Ints, gains: Floats) -> None:
    """|h + e|^2 / (1 + noise), which keeps the mean. As e is circular, h needs no phase."""
    subcarriers = gains.shape[1]
    for row in range(len(user_ids)):
        spread = math.sqrt(noise * means[user_ids[row]])
        for m in range(subcarriers):
            real = math.sqrt(gains[row, m]) + spread * errors[row, m]
            imaginary = spread * errors[row, subcarriers + m]
            gains[row, m] = (real * real + imaginary * imaginary) / (1 + noise)
