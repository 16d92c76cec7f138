"""Integer time. The step is a nanosecond or the fraction of one that makes a slot exact."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Self


@dataclass(frozen=True)
class Clock:
    """`slot` and `frame` are lengths in steps. Frame n's tick is at n * frame."""

    steps_per_s: int
    slot: int
    frame: int

    @classmethod
    def for_slot(cls, slot_us: Fraction, slots_per_frame: int) -> Self:
        slot_ns = (slot_us * 1000).limit_denominator(128)
        slot = slot_ns.numerator
        return cls(10**9 * slot_ns.denominator, slot, slot * slots_per_frame)

    def from_ms(self, time_ms: float) -> int:
        return round(Fraction(time_ms) * self.steps_per_s / 1000)

    def seconds(self, steps: int) -> float:
        return steps / self.steps_per_s

    @property
    def slot_s(self) -> float:
        return self.seconds(self.slot)

    @property
    def frame_s(self) -> float:
        return self.seconds(self.frame)

    @property
    def negligible(self) -> int:
        """A trace's times are often whole microseconds, and a period need not be whole steps."""
        return min(self.from_ms(1e-3), self.slot // 10)

    @property
    def max_frames(self) -> int:
        """Leaves half of an int64's range for deadlines."""
        return 2**62 // self.frame
