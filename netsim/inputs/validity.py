"""Warnings for a scenario outside the range in which the model holds (docs/background/model.md)."""

import warnings
from collections.abc import Iterator

from netsim.decibels import from_db
from netsim.inputs.arrivals import median_bits, user_sources
from netsim.inputs.channel import Channel
from netsim.inputs.channel.interferers import interferers
from netsim.inputs.channel.movement import dopplers_hz
from netsim.inputs.channel.tdl import PROFILES
from netsim.scenario.schema import Scenario

_MOST_CYCLES_IN_A_FRAME = 0.1
_MOST_DOPPLER_OF_SPACING = 0.05  # the other subcarriers then interfere at -24 dB
_MOST_LATE_POWER = 0.01
_LEAST_BITS, _LEAST_RES = 100, 50
_MOST_RX_CORRELATION = 0.5  # two antennas then collect under 1 dB more


def warn_outside_model(scenario: Scenario, channel: Channel) -> None:
    for check in (_movement, _symbol, _correlation, _interference, _grants, _short_blocks):
        for problem in check(scenario):
            warnings.warn(problem, stacklevel=1)
    for check_on_channel in (_quick_recording, _broadband):
        for problem in check_on_channel(scenario, channel):
            warnings.warn(problem, stacklevel=1)


def _movement(scenario: Scenario) -> Iterator[str]:
    cell = scenario.cell
    shifts_hz = dopplers_hz(scenario)
    if shifts_hz is None:
        return
    doppler_hz = shifts_hz.max()
    key = _speed_key(scenario, scenario.all_users[shifts_hz.argmax()].speed_kmh)
    if (cycles := doppler_hz * cell.clock.frame_s) > _MOST_CYCLES_IN_A_FRAME:
        yield (
            f"{key}: a Doppler shift of {doppler_hz:,.0f} Hz makes {cycles:.2g} cycles within a "
            f"frame, but the channel is modelled as constant there, which is fair up to "
            f"{_MOST_CYCLES_IN_A_FRAME}; lower cell.slots_per_frame, or raise cell.spacing_khz"
        )
    if (share := doppler_hz / (cell.spacing_khz * 1e3)) > _MOST_DOPPLER_OF_SPACING:
        yield (
            f"{key}: the Doppler shift is {share:.0%} of the subcarrier spacing, but interference "
            f"between subcarriers is left out, which is fair up to {_MOST_DOPPLER_OF_SPACING:.0%}; "
            "raise cell.spacing_khz"
        )


def _speed_key(scenario: Scenario, speed_kmh: float | None) -> str:
    """The key that moves a user with this speed of its own, or with none."""
    if speed_kmh is None:
        return "channel.doppler_hz" if scenario.channel.speed_kmh is None else "channel.speed_kmh"
    name = next(user.name for user in scenario.users if user.speed_kmh == speed_kmh)
    return f"users.{name}.speed_kmh"


def _symbol(scenario: Scenario) -> Iterator[str]:
    settings, cell = scenario.channel, scenario.cell
    prefix_us = cell.clock.slot_s * 1e6 - 1e3 / cell.spacing_khz
    if spread_ns := settings.delay_spread_ns:
        taps = [(delay * spread_ns / 1e3, from_db(db)) for delay, db in PROFILES[settings.fading]]
        late = sum(power for delay_us, power in taps if delay_us > max(prefix_us, 0))
        if (share := late / sum(power for _, power in taps)) > _MOST_LATE_POWER:
            yield (
                f"channel.delay_spread_ns = {spread_ns:g} puts {share:.0%} of the power beyond the "
                f"cyclic prefix of {abs(prefix_us):.2f} us, but interference between symbols is "
                "left out; lower cell.spacing_khz, or raise cell.slot_us"
            )


def _quick_recording(scenario: Scenario, channel: Channel) -> Iterator[str]:
    settings, frame_ms = scenario.channel, scenario.cell.clock.frame_s * 1e3
    is_quick = channel.is_random and channel.coherence_s <= channel.csi.max_age_s
    if is_quick and (settings.snapshot_ms or frame_ms) < frame_ms * (1 - 1e-6):
        yield (
            f"channel.snapshot_ms: the recording changes within a frame of {frame_ms:.3g} ms, but "
            "the channel is modelled as constant there; lower cell.slots_per_frame"
        )


def _interference(scenario: Scenario) -> Iterator[str]:
    settings, receive = scenario.channel, max(user.antennas for user in scenario.users)
    if not (settings.interference or scenario.layout or scenario.site):
        return
    if receive > 1 and (settings.rx_correlation or 0) > _MOST_RX_CORRELATION:
        yield (
            f"channel.rx_correlation = {settings.rx_correlation:g} is not applied to interference, "
            "of which a user's combiner would then collect more; the SINR is too high"
        )


def _broadband(scenario: Scenario, channel: Channel) -> Iterator[str]:
    if not scenario.broadband_ids:
        return
    settings, best = scenario.broadband, scenario.broadband_priority
    is_sliced = settings.sharing == "slice"
    for user in scenario.users:
        if user.priority > best and (user.is_broadband or not is_sliced):
            yield (
                f"users.{user.name} is never served, since a full buffer has a better priority; "
                "remove that one's priority, and favour it by its weight"
            )
    is_exact = channel.is_known and not any(True for _ in interferers(scenario))
    if scenario.urllc_ids and not (is_sliced or is_exact) and settings.urllc_margin_db is None:
        yield (
            "broadband: the CSI is not exact, so URLLC's blocks keep all that the scheduler gives "
            "them, which may be whole frames; to cut them down, set broadband.urllc_margin_db"
        )


def _correlation(scenario: Scenario) -> Iterator[str]:
    """No error, so that a sweep of the antennas may start at one."""
    transmit, receive = scenario.cell.antennas, max(user.antennas for user in scenario.users)
    for key, table, antennas in (("tx", "cell", transmit), ("rx", "users", receive)):
        if getattr(scenario.channel, f"{key}_correlation") and antennas == 1:
            yield f"channel.{key}_correlation changes nothing while {table}.antennas is 1"


def _grants(scenario: Scenario) -> Iterator[str]:
    subcarriers, finest = scenario.cell.grant_subcarriers, scenario.link.model.grant_subcarriers
    if subcarriers % finest:
        yield (
            f"link.code = '{scenario.link.code}' with cell.grant_subcarriers = {subcarriers} "
            f"allows finer grants than that link does; set it to {finest}, or a multiple"
        )


def _short_blocks(scenario: Scenario) -> Iterator[str]:
    if not scenario.link.model.is_rough_for_short_blocks:
        return
    cell, small, narrow = scenario.cell, set(), set()
    for source in user_sources(scenario):
        user = scenario.users[source.group]
        bits = median_bits(source)
        if bits is not None and bits + scenario.link.header_bits < _LEAST_BITS:
            small.add(user.name)
        in_time = cell.clock.from_ms(user.deadline_ms) // cell.clock.slot
        slots = min(cell.slots_per_frame, user.max_slots or in_time, in_time)
        if cell.data_subcarriers * slots < _LEAST_RES:
            narrow.add(user.name)
    for names, size in ((small, f"under {_LEAST_BITS} bits"), (narrow, f"under {_LEAST_RES} REs")):
        if names:
            who = f"users.{min(names)}" + " and others" * (len(names) > 1)
            yield (
                f"{who}: for blocks of {size} the normal approximation is only rough; "
                "check how much the result turns on it by raising link.gap_db"
            )
