"""How periodic traffic and traces line up with the TDD pattern, where the scenario does not say.

An application's clock is not the cell's, and time 0 is the luckiest phase that it could have. So
all sources without an `offset_ms` start together, at the phase that leaves their packets the fewest
chances to be sent. A packet's phase is the time of its arrival within the pattern.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from netsim.inputs.sources.base import exact_steps
from netsim.inputs.sources.models import size_at
from netsim.inputs.sources.replay import Replays
from netsim.scenario.schema import Scenario
from netsim.scenario.timing import Timing
from netsim.scenario.traffic import Periodic, Trace, sources_of
from netsim.scenario.users import User
from schedulers.jit import Floats, Ints
from traffic import processes

_SAMPLED_PACKETS = 256  # the first of each source, which stand for the rest
_MOST_TIMETABLES = 32  # those with the shortest deadlines choose the offset
_MOST_OFFSETS = 600  # beyond this, one in each frame is tried, and not one in each slot
_MOST_CYCLE_PATTERNS = 16  # in the common cycle of the pattern and the CSI reports
_MOST_RANGES_NAMED = 3
_POOR_BITS_PER_RE = 0.2  # what an SNR of about -8 dB carries
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class _Timetable(NamedTuple):
    """A source's deadline, and its first packets at an offset of 0, in clock steps."""

    deadline: int
    arrivals: tuple[int, ...]


class UserPhase(NamedTuple):
    """The columns of a user's summary that tell of an unknown phase.

    Attributes:
        phase_s: the offset that the run gave to its sources without one.
        lost_phases: in words, the phases at which no downlink slot comes before the deadline.
        worst_phase_loss: the largest share of a source's packets that any offset puts there.
    """

    phase_s: float = math.nan
    lost_phases: str = ""
    worst_phase_loss: float = 0.0


class Phases:
    """The phases of one scenario's sources.

    Attributes:
        offset_ms: of every source that states none. Without TDD it is 0.
    """

    def __init__(self, scenario: Scenario, replays: Replays) -> None:
        self._scenario, self._replays = scenario, replays
        self._worst_losses: dict[_Timetable, float] = {}
        unstated = {
            self._timetable(user, source)
            for user in scenario.users
            for source in self._unknown(user)
            if source.offset_ms is None
        }
        offset = 0
        if unstated:
            urgent = sorted(unstated)[:_MOST_TIMETABLES]
            offset = _worst_offset(scenario, urgent, self._plenty_of_slots())
        self.offset_ms = scenario.cell.clock.seconds(offset) * 1e3

    def of(self, user: User) -> UserPhase:
        sources = self._unknown(user)
        if not sources:
            return UserPhase()
        is_shifted = any(source.offset_ms is None for source in sources)
        phase_s = self.offset_ms / 1e3 if is_shifted else math.nan
        timing = self._scenario.timing
        ranges = lost_ranges(timing, timing.clock.from_ms(user.deadline_ms))
        if not ranges:
            return UserPhase(phase_s)
        loss = max(self._worst_loss(self._timetable(user, source)) for source in sources)
        return UserPhase(phase_s, _in_words(timing, ranges), loss)

    def _unknown(self, user: User) -> list[Periodic | Trace]:
        """The user's sources whose phase to a TDD pattern is not given."""
        if not self._scenario.cell.tdd:
            return []
        sources = sources_of(user.traffic)
        timed = [source for source in sources if isinstance(source, Periodic | Trace)]
        return [source for source in timed if source.offset_ms in (None, "random")]

    def _timetable(self, user: User, source: Periodic | Trace) -> _Timetable:
        clock = self._scenario.cell.clock
        if isinstance(source, Periodic):
            chunks = processes.periodic(exact_steps(source.period_ms, clock), Fraction(0))
        else:
            chunks = self._replays.times(source, user.name)
        arrivals = next(chunks)[:_SAMPLED_PACKETS]
        if isinstance(source, Periodic):  # its jitter, spread evenly in a scattered order
            shares = np.arange(len(arrivals)) * _GOLDEN_RATIO % 1
            arrivals = arrivals + (shares * clock.from_ms(source.jitter_ms)).astype(np.int64)
        return _Timetable(clock.from_ms(user.deadline_ms), tuple(arrivals.tolist()))

    def _plenty_of_slots(self) -> int:
        """Enough for a large packet of every source at once, even on a poor channel."""
        scenario, bits = self._scenario, 0
        for user in scenario.users:
            for source in sources_of(user.traffic):
                size = source.bits
                if size is None and isinstance(source, Trace):
                    size = self._replays.largest_bits(source, user.name)
                large_bits = size_at(size or user.bits or 1, 0.99)
                bits += (user.count or 1) * (large_bits + scenario.link.header_bits)
        return math.ceil(bits / _POOR_BITS_PER_RE / scenario.cell.data_subcarriers)

    def _worst_loss(self, timetable: _Timetable) -> float:
        if timetable not in self._worst_losses:
            timing = self._scenario.timing
            arrivals = _offsets(timing, timetable, timing.period)[:, None] + timetable.arrivals
            ticks, due = _sending_times(timing, arrivals, timetable.deadline)
            is_lost = _slots_between(timing, ticks, due) == 0
            self._worst_losses[timetable] = float(is_lost.mean(axis=1).max())
        return self._worst_losses[timetable]


def lost_ranges(timing: Timing, deadline: int) -> list[tuple[int, int]]:
    """The phases between which a packet has no downlink slot before its deadline."""
    frame = timing.clock.frame
    ticks = np.flatnonzero(timing.downlink_slots) * frame
    next_ticks = timing.downlink_tick(ticks + frame)
    first_slot_ends = next_ticks + timing.shortest_grant
    starts = ticks - timing.base_station_delay  # any later, and the packet misses that tick
    lengths = first_slot_ends + timing.receiver_delay - deadline - starts
    starts = starts % timing.period
    ranges = np.column_stack([starts, starts + lengths])[lengths > 0]
    return sorted((start, end) for start, end in ranges.tolist())


def worst_phase_downtime(scenario: Scenario, user: User) -> float:
    """At most the share of time that is down because packets have no slot, at any offset.

    The packet that ends a run of such losses is taken to be delivered at its deadline. Only for a
    single periodic source are those runs known.
    """
    source, *others = sources_of(user.traffic)
    if others or not isinstance(source, Periodic):
        return 1.0
    timing = scenario.timing
    clock = timing.clock
    period = source.period_ms / 1e3 * clock.steps_per_s
    jitter = clock.from_ms(source.jitter_ms)
    starts, ends = np.array(lost_ranges(timing, clock.from_ms(user.deadline_ms))).T
    starts = starts + 1 - jitter
    # The longest runs begin at an edge of the phases that are lost.
    places = np.arange(_SAMPLED_PACKETS)
    arrivals = np.append(starts, ends - 1)[:, None] + np.round(places * period)
    is_lost = ((arrivals[..., None] - starts) % timing.period < ends - starts).any(axis=2)
    if is_lost.all(axis=1).any():
        return 1.0
    in_a_row = places - np.maximum.accumulate(np.where(is_lost, -1, places), axis=1)
    ends_run = np.diff(in_a_row, append=0) < 0
    downtime = in_a_row * period + jitter - clock.from_ms(user.survival_ms or 0)
    is_outage = ends_run & (downtime > clock.negligible)
    return min(float((downtime * is_outage).mean(axis=1).max() / period), 1.0)


def _sending_times(timing: Timing, arrivals: Ints, deadline: int) -> tuple[Ints, Ints]:
    """Each packet's first tick with a downlink slot, and the time by which it must be sent."""
    ticks = timing.downlink_tick(arrivals + timing.base_station_delay)
    return ticks, timing.last_usable_end(arrivals + deadline - timing.receiver_delay)


def _slots_between(timing: Timing, ticks: Ints, ends: Ints) -> Ints:
    """The data slots from each tick on that are over by its end."""
    slots = timing.data_slots_before(ends) - timing.data_slots_before(ticks)
    return slots.clip(0)


def _in_words(timing: Timing, ranges: list[tuple[int, int]]) -> str:
    step_ms = timing.clock.seconds(1) * 1e3
    named = [f"{start * step_ms:.4g} to {end * step_ms:.4g} ms" for start, end in ranges]
    if len(named) > _MOST_RANGES_NAMED:
        named[_MOST_RANGES_NAMED:] = [f"{len(named) - _MOST_RANGES_NAMED} more ranges"]
    share = sum(end - start for start, end in ranges) / timing.period
    return f"{' or '.join(named)} ({100 * share:.3g}% of all phases)"


def _worst_offset(scenario: Scenario, timetables: list[_Timetable], plenty: int) -> int:
    """The first of the timetables is the most urgent."""
    offsets = _offsets(scenario.timing, timetables[0], _cycle(scenario))
    hardships = np.sum([_hardships(scenario, each, offsets, plenty) for each in timetables], 0)
    # The first kind of hardship decides, and each later one breaks the ties that are left.
    return int(offsets[np.lexsort(-hardships.round(9)[::-1])[0]])


def _cycle(scenario: Scenario) -> int:
    """After it the pattern and the CSI reports repeat together, unless that takes very long."""
    period = scenario.timing.period
    common = math.lcm(period, scenario.channel.knowledge.period(scenario.cell.clock))
    return common if common <= _MOST_CYCLE_PATTERNS * period else period


def _offsets(timing: Timing, timetable: _Timetable, cycle: int) -> Ints:
    """Those at which most packets reach the scheduler just after a slot has begun."""
    clock = timing.clock
    step = clock.slot if cycle // clock.slot <= _MOST_OFFSETS else clock.frame
    within, counts = np.unique(np.array(timetable.arrivals) % step, return_counts=True)
    least = (1 - timing.base_station_delay - within[counts.argmax()]) % step
    return np.arange(least, cycle, step)


def _hardships(scenario: Scenario, timetable: _Timetable, offsets: Ints, plenty: int) -> Floats:
    """(5, offsets) how hard each offset makes it for the packets, on average.

    The rows are the share without a slot, then how few transmissions fit before the deadline, how
    few slots do, unless that is `plenty`, how long the packets wait, and how old the CSI then is.
    """
    timing, step_s = scenario.timing, scenario.cell.clock.seconds(1)
    phases, counts = np.unique(np.array(timetable.arrivals) % _cycle(scenario), return_counts=True)
    arrivals = offsets[:, None] + phases
    ticks, due = _sending_times(timing, arrivals, timetable.deadline)
    slots = _slots_between(timing, ticks, due)
    wait_s = (ticks - arrivals) * step_s
    reports = scenario.channel.knowledge
    report_delay = timing.clock.from_ms(reports.delay_ms)
    age_s = (ticks - report_delay) % reports.period(timing.clock) * step_s
    transmissions = (slots > 0).astype(np.int64)
    for _ in range(scenario.link.max_transmissions - 1):
        ticks = timing.retry_tick(timing.slot_end(ticks, timing.slots_at(ticks)))
        transmissions += _slots_between(timing, ticks, due) > 0
    hardships = np.array([slots == 0, -transmissions, 1 / slots.clip(1, plenty), wait_s, age_s])
    means: Floats = hardships @ counts / counts.sum()
    return means
