"""The timetable of a cell's configured grants, which in the downlink are NR's SPS.

The base station knows when periodic packets arrive, and gives each an occasion in the first whole
downlink frame that has room. Other traffic has its occasions at times that ignore it. A user's
occasions repeat once its period and the TDD pattern do.

Grants of no stated size get the margin that Rayleigh fading needs at their error targets. If that
leaves some late, or leaves dynamic grants too little of a frame, all of them shrink.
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

# Its frame is within its user's cycle. One that is not in use has no units.
OCCASION = record(frame=int, first_unit=int, units=int, slots=int)
GRANT = record(
    user_id=int,
    period=float,  # in clock steps
    occasions=int,  # in its cycle
    cycle_frames=int,
    slots=int,  # of an occasion that has the time
    bits=int,  # for which its block is sized
    is_stated=bool,  # whether the scenario gives its width
    follows_traffic=bool,
    earliest=int,  # from a packet's set time until the scheduler surely has it
    due=int,  # and until its receiver's processing must begin
    retry=int,  # the most time from a first try's tick to the second's; 0 without HARQ
)
_MOST_CONFIGURATIONS = 8  # of one device, by TS 38.331
_MOST_CYCLE_FRAMES = 2**16
_SHARE_BESIDE_DYNAMIC, _SHARE_BESIDE_HARQ = 0.5, 0.75  # of a frame
_PLACES = 2  # in the band, of an interleaved grant
# At each step by which grants shrink, margins and the widest grant fall by these factors.
_STEPS = 64
_MARGIN_STEP, _WIDTH_STEP = 0.84, 0.9
_NO_RETRY, _LATE, _NO_ROOM = 1, 2**20, 2**40  # faults, of which each outweighs all lesser ones
_AMPLE = 2**60  # clock steps


class ConfiguredGrants(Bundle):
    """Attributes:
    grants: a GRANT for each user who has one, the most urgent first.
    sizes: (steps, grants) their units, from the largest that may be tried to the smallest.
    is_usable: for each frame of the TDD pattern, whether it may have occasions.
    used_units: room for the frames of the common cycle.
    units, room_units: those of the band, and those that grants with a margin may take.
    """

    timing: Timing
    grants: Table
    sizes: Ints
    is_usable: Table
    used_units: Ints
    units: int
    room_units: int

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
        share = _SHARE_BESIDE_HARQ if scenario.link.max_transmissions > 1 else 1
        if len(ids) < len(scenario.urllc_ids):
            share = _SHARE_BESIDE_DYNAMIC
        if grants["is_stated"].all():
            share, sizes = 1, sizes[-1:]
        super().__init__(
            timing=timing,
            grants=grants,
            sizes=np.ascontiguousarray(sizes),
            is_usable=is_usable,
            used_units=np.empty(cycle_frames, np.int64),
            units=scenario.urllc_units,
            room_units=int(share * scenario.urllc_units),
        )
        self._in_step = np.empty((len(users), int(grants["occasions"].max())), OCCASION)
        if _place_largest(self, np.zeros(len(users), np.int64), self._in_step) >= _NO_ROOM:
            raise ScenarioError(
                f"users: the configured grants do not fit, as they need {self.sizes[-1].sum():,} "
                "grant units in each period; lower grant_prbs or count, lengthen grant_period_ms, "
                "or widen the band"
            )

    def occasions(self, phases: Ints) -> Table:
        """(users, occasions). `phases` has the set time of any packet of each periodic user.

        If following them leaves an occasion no room, the timetable ignores them.
        """
        occasions = np.empty_like(self._in_step)
        return occasions if _place_largest(self, phases, occasions) < _NO_ROOM else self._in_step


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


def _grant(scenario: Scenario, user_id: int) -> Row:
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
    slots = _slots_within(timing, due - earliest, slots)
    ticks = np.flatnonzero(timing.downlink_slots) * timing.frame
    ends = ticks + timing.slot_end(0, slots) + timing.added_processing(slots)
    return filled(
        GRANT,
        (),
        user_id=user_id,
        period=float(period),
        occasions=patterns.denominator,
        cycle_frames=grant_cycle_frames(scenario, user),
        slots=slots,
        bits=_block_bits(scenario, user, period),
        is_stated=user.grant_prbs is not None,
        follows_traffic=follows,
        earliest=earliest,
        due=due,
        retry=(timing.retry_tick(ends) - ticks).max() * (scenario.link.max_transmissions > 1),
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
def _place_largest(configured: ConfiguredGrants, phases: Ints, occasions: Table) -> int:
    """With the largest sizes that do as well within their room as the smallest on the whole band.

    Returns the faults of the timetable, as `_place` does.
    """
    sizes, room_units = configured.sizes, configured.room_units
    faults = _place(configured, phases, sizes[-1], configured.units, occasions)
    too_large, small_enough = -1, len(sizes)
    while small_enough - too_large > 1:
        step = (too_large + small_enough) // 2
        if _place(configured, phases, sizes[step], room_units, occasions) <= faults:
            small_enough = step
        else:
            too_large = step
    if small_enough == len(sizes):
        return _place(configured, phases, sizes[-1], configured.units, occasions)
    return _place(configured, phases, sizes[small_enough], room_units, occasions)


@inner
def _place(
    configured: ConfiguredGrants, phases: Ints, sizes: Ints, room_units: int, occasions: Table
) -> int:
    """Returns a sum of faults. An occasion has one only if an earlier frame would have had none."""
    timing = configured.timing
    clear(configured.used_units)
    clear(occasions)
    faults = 0
    for number, grant in enumerate(configured.grants):
        phase = phases[grant.user_id] if grant.follows_traffic else -grant.earliest
        for place in range(grant.occasions):
            time = phase + math.ceil(place * grant.period)
            first = -(-(time + grant.earliest) // timing.frame)
            while not configured.is_usable[first % len(configured.is_usable)]:
                first += 1
            left = time + grant.due - first * timing.frame if grant.follows_traffic else _AMPLE
            slots = _slots_within(timing, left, grant.slots)
            units = sizes[number]
            if not grant.is_stated:  # a shorter grant is wider
                units = min(-(-units * grant.slots // slots), max(units, room_units))
            own = occasions[grant.user_id]
            frame = _take_room(configured, grant, first, (units, slots), room_units, own)
            left -= timing.slot_end(0, slots) + timing.added_processing(slots)
            waited = (frame - first) * timing.frame
            if frame == first + grant.cycle_frames:
                faults += _NO_ROOM
            elif 0 <= left < waited:
                faults += _LATE
            elif 0 <= left - grant.retry < waited:
                faults += _NO_RETRY
    return faults


@entry
def _slots_within(timing: Timing, time: int, most_slots: int) -> int:
    """The longest grant that is received within this time of its tick; `most_slots` if none is."""
    for slots in range(most_slots, 0, -1):
        if timing.slot_end(0, slots) + timing.added_processing(slots) <= time:
            return slots
    return most_slots


@inner
def _take_room(
    configured: ConfiguredGrants,
    grant: Row,
    first: int,
    shape: tuple[int, int],
    room_units: int,
    own: Table,
) -> int:
    """The frame from `first` on that has its occasion, or the end of its cycle if none has room.

    Packets whose times come before one frame share the occasion there.
    """
    used = configured.used_units
    units, slots = shape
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
        if top + units <= room_units:
            used[within :: grant.cycle_frames] = top + units
            occasion = own[taken]
            occasion.frame, occasion.first_unit = within, top
            occasion.units, occasion.slots = units, slots
            return frame
    return int(first + grant.cycle_frames)
