"""The timetable of a cell's configured grants, which in the downlink are NR's SPS.

The base station knows when periodic packets arrive, and gives each an occasion in the first whole
downlink frame that has room. Other traffic has its occasions at times that ignore it. A user's
occasions repeat once its period and the TDD pattern do.

Grants of no stated size get the margin that Rayleigh fading needs at their error targets. If that
leaves some late, or leaves dynamic grants under half of the cell, all of them shrink.
"""

import math
from fractions import Fraction

import numpy as np

from netsim.errors import ScenarioError
from netsim.inputs.sources.base import exact_steps
from netsim.inputs.sources.models import size_at
from netsim.scenario.radio import RESOURCE_BLOCK
from netsim.scenario.schema import Scenario
from netsim.scenario.timing import Timing
from netsim.scenario.traffic import sources_of
from netsim.scenario.users import User
from schedulers.bundle import Bundle
from schedulers.jit import Floats, Ints, Row, Table, clear, entry, filled, inner, record
from schedulers.link import LinkModel
from schedulers.link.model import first_margin
from schedulers.link.sinr import SINR
from schedulers.phy.blocklength import q_inverse

OCCASION = record(frame=int, first_unit=int, units=int)  # within its cycle; no units if unused
GRANT = record(
    user_id=int,
    period=float,  # in clock steps
    occasions=int,  # in its cycle
    cycle_frames=int,
    slots=int,
    bits=int,  # for which its block is sized
    follows_traffic=bool,
    earliest=int,  # from a packet's set time until the scheduler surely has it
    latest=int,  # and until the last tick that still serves it
)
_MOST_CONFIGURATIONS = 8  # of one device, by TS 38.331
_MOST_CYCLE_FRAMES = 2**16
_SHARE_BESIDE_DYNAMIC = 0.5
_PLACES = 2  # in the band, of an interleaved grant
# At each step by which grants shrink, margins and the widest grant fall by these factors.
_STEPS = 64
_MARGIN_STEP, _WIDTH_STEP = 0.84, 0.9
_NO_ROOM, _LATE, _IN_TIME = range(3)


class ConfiguredGrants(Bundle):
    """Attributes:
    grants: a GRANT for each user who has one, the most urgent first.
    sizes: (steps, grants) their units, from the largest that may be tried to the smallest.
    is_usable: for each frame of the TDD pattern, whether it may have occasions.
    used_units: room for the frames of the common cycle.
    """

    timing: Timing
    grants: Table
    sizes: Ints
    is_usable: Table
    used_units: Ints
    units: int

    def __init__(self, scenario: Scenario, mean_csi: Floats, is_steady: bool) -> None:
        """`is_steady` says that each block meets the mean gain of its user."""
        timing, users = scenario.timing, scenario.all_users
        ids = sorted(scenario.configured_ids, key=lambda user: users[user].deadline_ms)
        grants = np.array([_grant(scenario, user) for user in ids], GRANT)
        cycle_frames = math.lcm(*grants["cycle_frames"].tolist())
        if cycle_frames > _MOST_CYCLE_FRAMES:
            raise ScenarioError(
                f"users: the configured grants repeat only every {cycle_frames:,} frames, above "
                f"the limit of {_MOST_CYCLE_FRAMES:,}; give grant_period_ms values with a smaller "
                "common multiple"
            )
        is_usable = timing.downlink_slots == timing.downlink_slots.max()
        sizes = np.array([_sizes(scenario, grant, mean_csi, is_steady) for grant in grants]).T
        most_load = 1 if len(ids) == len(scenario.urllc_ids) else _SHARE_BESIDE_DYNAMIC
        loads = sizes @ np.minimum(grants["occasions"] / grants["cycle_frames"], is_usable.mean())
        is_light = loads <= most_load * is_usable.mean() * scenario.urllc_units
        is_light[-1] = True
        super().__init__(
            timing=timing,
            grants=grants,
            sizes=np.ascontiguousarray(sizes[is_light]),
            is_usable=is_usable,
            used_units=np.empty(cycle_frames, np.int64),
            units=scenario.urllc_units,
        )
        self._shape = len(users), int(grants["occasions"].max())
        occasions = np.empty(self._shape, OCCASION)
        if _place(self, np.zeros(len(users), np.int64), self.sizes[-1], occasions) == _NO_ROOM:
            raise ScenarioError(
                f"users: the configured grants do not fit, as they need {self.sizes[-1].sum():,} "
                "grant units in each period; lower grant_prbs or count, lengthen grant_period_ms, "
                "or widen the band"
            )

    def occasions(self, phases: Ints) -> Table:
        """(users, occasions). `phases` has the set time of any packet of each periodic user."""
        occasions = np.empty(self._shape, OCCASION)
        _place_largest(self, phases, occasions)
        return occasions


def grant_cycle_frames(scenario: Scenario, user: User) -> int:
    """After so many, its occasions and the TDD pattern repeat."""
    patterns = _period(scenario, user) / scenario.timing.period
    return patterns.numerator * len(scenario.timing.downlink_slots)


def follows_traffic(scenario: Scenario, user: User) -> bool:
    """Whether all its packets come at one phase of its grant's period."""
    if not user.periodic:
        return False
    periods = exact_steps(user.periodic.period_ms, scenario.cell.clock) / _period(scenario, user)
    return periods.denominator == 1


def _period(scenario: Scenario, user: User) -> Fraction:
    period_ms = user.grant_period_ms or (user.periodic and user.periodic.period_ms)
    return exact_steps(period_ms or 0, scenario.cell.clock)


def _grant(scenario: Scenario, user_id: int) -> tuple[float | Fraction, ...]:
    user, timing, clock = scenario.all_users[user_id], scenario.timing, scenario.cell.clock
    period = _period(scenario, user)
    patterns = period / timing.period
    if period < clock.frame or (
        patterns.denominator > _MOST_CONFIGURATIONS and patterns.numerator > 1
    ):
        raise ScenarioError(
            f"users.{user.name}: a configured grant cannot recur every "
            f"{clock.seconds(int(period)) * 1e3:.6g} ms; set grant_period_ms to a whole number of "
            f"frames of {clock.frame_s * 1e3:.6g} ms, of which at most {_MOST_CONFIGURATIONS} "
            "periods make whole TDD patterns"
        )
    follows = follows_traffic(scenario, user)
    jitter = clock.from_ms(user.periodic.jitter_ms) if follows and user.periodic else 0
    earliest = jitter + timing.base_station_delay + 2 * (period.denominator > 1)
    due = clock.from_ms(user.deadline_ms) - timing.receiver_delay
    slots = min(int(timing.downlink_slots.max()), (user.max_slots or 140) - timing.reference_slots)
    while slots > 1 and earliest + timing.slot_end(0, slots) + timing.added_processing(slots) > due:
        slots -= 1
    latest = due - timing.slot_end(0, slots) - timing.added_processing(slots)
    cycle_frames = grant_cycle_frames(scenario, user)
    bits = _block_bits(scenario, user, period)
    return (
        user_id,
        period,
        patterns.denominator,
        cycle_frames,
        slots,
        bits,
        follows,
        earliest,
        latest,
    )


def _block_bits(scenario: Scenario, user: User, period: Fraction) -> int:
    """A large packet, or all the periodic ones that can come between two occasions."""
    timing = scenario.timing
    sizes = [source.bits or user.bits for source in sources_of(user.traffic)]
    if not all(sizes):
        raise ScenarioError(
            f"users.{user.name}: a configured grant needs a size for its block; give bits or bytes"
        )
    bits = max(size_at(size, 1 - user.error_target) for size in sizes if size)
    packets = 1
    if user.periodic:
        usable = np.flatnonzero(timing.downlink_slots == timing.downlink_slots.max())
        gap = int(np.diff(usable, append=usable[0] + len(timing.downlink_slots)).max())
        traffic_period = exact_steps(user.periodic.period_ms, timing.clock)
        packets = math.ceil(math.ceil(gap * timing.frame / period) * period / traffic_period)
    return packets * (bits + scenario.link.header_bits)


def _sizes(scenario: Scenario, grant: Row, mean_csi: Floats, is_steady: bool) -> Ints:
    """(steps,) in grant units."""
    user, cell = scenario.all_users[grant["user_id"]], scenario.cell
    if user.grant_prbs:
        return np.full(_STEPS, -(-user.grant_prbs * RESOURCE_BLOCK // cell.grant_subcarriers))
    branches = _PLACES * user.antennas
    fade = (user.error_target * math.factorial(branches)) ** (1 / branches) / branches
    fades = np.minimum((1.0 if is_steady else fade) / _MARGIN_STEP ** np.arange(_STEPS), 1)
    snrs = fades * mean_csi[grant["user_id"]] * cell.full_re_power_w * cell.grant_subcarriers
    sizes = np.ceil(scenario.urllc_units * _WIDTH_STEP ** np.arange(_STEPS)).astype(np.int64)
    unit = filled(SINR, 1, subcarriers=cell.grant_subcarriers, length=grant["slots"])
    link = scenario.link.new_model(int(grant["slots"]))
    _cut_to_needs(link, unit, float(grant["bits"]), q_inverse(user.error_target), snrs, sizes)
    return sizes


@entry
def _cut_to_needs(
    link: LinkModel, grant: Table, bits: float, margin: float, snrs: Floats, sizes: Ints
) -> None:
    """Each of the `sizes` becomes what its SNR needs, if that is less, but still holds the bits.

    `grant` has the one row of a single unit.
    """
    unit_subcarriers = grant[0].subcarriers
    for step, snr in enumerate(snrs):
        grant[0].sinr = snr
        units = 0
        while True:
            units += 1
            grant[0].subcarriers = units * unit_subcarriers
            res = grant[0].subcarriers * grant[0].length
            is_widest = units >= sizes[step] or link.least_bits_per_re() * res >= bits
            if link.most_bits(res) >= bits and (
                is_widest or first_margin(link, grant, bits) >= margin
            ):
                break
        sizes[step] = units


@entry
def _place_largest(configured: ConfiguredGrants, phases: Ints, occasions: Table) -> None:
    """With the largest sizes that do as well as the smallest."""
    best = _place(configured, phases, configured.sizes[-1], occasions)
    too_large, small_enough = -1, len(configured.sizes) - 1
    while small_enough - too_large > 1:
        step = (too_large + small_enough) // 2
        if _place(configured, phases, configured.sizes[step], occasions) >= best:
            small_enough = step
        else:
            too_large = step
    _place(configured, phases, configured.sizes[small_enough], occasions)


@entry
def _place(configured: ConfiguredGrants, phases: Ints, sizes: Ints, occasions: Table) -> int:
    """Returns how the worst occasion fared. One is late only if an earlier frame was in time."""
    frame_steps = configured.timing.frame
    clear(configured.used_units)
    clear(occasions)
    worst = _IN_TIME
    for number, grant in enumerate(configured.grants):
        phase = phases[grant.user_id] if grant.follows_traffic else -grant.earliest
        for place in range(grant.occasions):
            time = phase + math.ceil(place * grant.period)
            first = -(-(time + grant.earliest) // frame_steps)
            while not configured.is_usable[first % len(configured.is_usable)]:
                first += 1
            frame = _take_room(configured, grant, first, sizes[number], occasions[grant.user_id])
            last = (time + grant.latest) // frame_steps
            if frame == first + grant.cycle_frames:
                worst = _NO_ROOM
            elif grant.follows_traffic and first <= last < frame:
                worst = min(worst, _LATE)
    return worst


@inner
def _take_room(configured: ConfiguredGrants, grant: Row, first: int, units: int, own: Table) -> int:
    """The frame from `first` on that has its occasion, or the end of its cycle if none has room.

    Packets whose times come before one frame share the occasion there.
    """
    used = configured.used_units
    for frame in range(first, first + grant.cycle_frames):
        within = frame % grant.cycle_frames
        if not configured.is_usable[within % len(configured.is_usable)]:
            continue
        taken = 0
        for occasion in own:
            if occasion.units and occasion.frame == within:
                return frame
            taken += occasion.units > 0
        top = 0
        for units_in_use in used[within :: grant.cycle_frames]:
            top = max(top, units_in_use)
        if top + units <= configured.units:
            used[within :: grant.cycle_frames] = top + units
            own[taken].frame, own[taken].first_unit, own[taken].units = within, top, units
            return frame
    return int(first + grant.cycle_frames)
