"""Channel state information (CSI): periodic, delayed, noisy reports, less a back-off."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import numpy as np

from netsim.decibels import from_db
from netsim.errors import ScenarioError
from netsim.scenario.schema import Scenario
from schedulers.bundle import Bundle
from schedulers.jit import Floats, Ints

Index = TypeVar("Index", int, Ints)

_MOST_AGES = 10_000
_LEAST_MARGIN = 1e-30  # so that a report, however old, shows a gain above 0


class CsiReports(Bundle):
    """Report j is measured at j x period, and a tick uses the latest that is `delay` old or more.

    Attributes:
        max_age_s: the most by which the measured frame can lie behind the scheduled one.
        cycle_frames: after which the reports' ages repeat.
        noise: the variance of a report's error in each amplitude, over the user's mean gain.
        is_exact: the report is of the true channel.
        is_perfect: and there is no back-off.
    """

    is_exact: bool
    _frame: int
    _delay: int
    _period: int
    _margin: float
    _ageing: float

    def __init__(self, scenario: Scenario, correlation: Callable[[float], float]) -> None:
        """`correlation` is that of the true amplitudes, so many seconds apart."""
        settings = scenario.channel.knowledge
        clock = scenario.cell.clock
        delay = clock.from_ms(settings.delay_ms)
        period = settings.period(clock)
        snr_db = settings.estimate_snr_db
        self.is_noisy = snr_db is not None
        self.noise = 0.0 if snr_db is None else from_db(-snr_db)
        self._true_correlation = correlation
        self._frame_s = clock.frame_s
        self._in_cycle = lru_cache(_MOST_AGES)(
            lambda frame_index: self._at_age(frame_index - self.measured(frame_index))
        )

        # Ticks fall on multiples of `spacing` within the period, which bounds a report's age.
        spacing = math.gcd(clock.frame, period)
        oldest = delay + period - spacing + -delay % spacing
        self._max_age = -(-oldest // clock.frame)
        self.max_age_s = self._max_age * clock.frame_s
        self.cycle_frames = period // spacing
        super().__init__(
            is_exact=self.max_age_s == 0 and not self.is_noisy,
            _frame=clock.frame,
            _delay=delay,
            _period=period,
            _margin=float(from_db(-settings.backoff_db)),
            _ageing=float(from_db(-settings.backoff_db_per_ms * clock.frame_s * 1e3)),
        )
        self.is_perfect = self.is_exact and settings.backoff_db == 0
        if settings.backoff_db_per_ms and not self.max_age_s:
            raise ScenarioError(
                "channel.knowledge.backoff_db_per_ms changes nothing, as a report is never old; "
                "set channel.knowledge.delay_ms, or a period_ms longer than a frame, or remove it"
            )

    def measured(self, frame_index: Index) -> Index:
        """The frame in which the report that this one uses was measured."""
        report = (frame_index * self._frame - self._delay) // self._period
        return report * self._period // self._frame

    def correlation(self, frame_index: int) -> float:
        """Between the amplitudes of a frame's report and those of its true channel."""
        return 1.0 if self.is_exact else self._in_cycle(frame_index % self.cycle_frames)

    @property
    def least_correlation(self) -> float:
        return self._at_age(self._max_age)

    def _at_age(self, age_frames: int) -> float:
        stale = self._true_correlation(age_frames * self._frame_s) if age_frames else 1
        return stale / math.sqrt(1 + self.noise)

    def margin(self, age_frames: int) -> float:
        """The back-off, as a factor."""
        if self._ageing == 1:
            return self._margin
        return max(self._margin * self._ageing**age_frames, _LEAST_MARGIN)

    def margins(self, frames: Ints) -> Floats:
        if self._ageing == 1:
            return np.full(len(frames), self._margin)
        return np.array([self.margin(age) for age in (frames - self.measured(frames)).tolist()])

    @property
    def mean_margin(self) -> float:
        if self._ageing == 1:
            return self._margin
        frames = np.arange(0, self.cycle_frames, 1 + self.cycle_frames // _MOST_AGES)
        return float(self.margins(frames).mean())
