"""From a scenario to the state of its cell at time 0."""

import math

import numpy as np

from netsim.engine.records import CONTROL, RULES, USER
from netsim.engine.state import State
from netsim.inputs import SeededInputs
from netsim.inputs.channel import Channel
from netsim.scenario.control import ControlSettings, in_force
from netsim.scenario.radio import RESOURCE_BLOCK, watts
from netsim.scenario.schema import Scenario
from schedulers.jit import NONE, Row, Table, filled
from schedulers.mac.offer import Offer
from schedulers.phy.blocklength import q_inverse
from schedulers.phy.pucch import FeedbackErrors, feedback_errors

_DEVICE_POWER_DBM = 23  # all of which a device spends on its PUCCH's one resource block
_PDCCH_SHARE = 0.1  # of a user's error target
_INTERLEAVER_SIZE = 6


def empty_state(scenario: Scenario, inputs: SeededInputs) -> State:
    settings, cell = scenario.link, scenario.cell
    offer = _offer(scenario)
    processes = _most_busy_processes(scenario)
    is_limited = (settings.harq_processes or processes) < processes
    if is_limited:
        processes = settings.harq_processes or processes
    elif settings.max_transmissions == 1:
        processes = 1
    rules = filled(
        RULES,
        (),
        subcarriers=cell.data_subcarriers,
        header_bits=settings.header_bits,
        max_transmissions=settings.max_transmissions,
        first_error_target=settings.first_error_target or 0,
        fills_blocks=settings.surplus == "best_effort",
        has_nr_grants=settings.grant_shapes == "nr",
        holds_processes=is_limited,
        in_order=bool(settings.in_order) and settings.max_transmissions > 1,
        even_w=cell.full_re_power_w * cell.grant_subcarriers,
        power_w=offer.frame["power_w"],
        slot_limit_w=offer.frame["slot_limit_w"],
    )
    users = _users(scenario, inputs)
    return State(scenario.timing, rules, _control(scenario), users, offer, processes)


def _offer(scenario: Scenario) -> Offer:
    """With a slice for URLLC, it has that slice's units and share of the power."""
    cell, timing = scenario.cell, scenario.timing
    share = scenario.urllc_units / cell.grant_units
    offer = Offer(
        scenario.link.new_model(timing.data_slots),
        users=len(scenario.all_users) + len(scenario.configured_ids),  # those may have two rows
        packets=0,
        slots=timing.data_slots,
        units=scenario.urllc_units,
        element_res=cell.grant_subcarriers,
        power_w=cell.data_power_w * (timing.data_slots / cell.slots_per_frame) * share,
        slot_limit_w=scenario.slot_power_w * share,
        max_bits_per_re=scenario.link.max_bits_per_re or math.inf,
        dmrs_slots=timing.dmrs_slots,
        short_grant_slots=timing.short_grant_slots,
        cces=scenario.control_cces or math.inf,
        is_direct=True,
    )
    offer.max_transmissions = scenario.link.max_transmissions
    offer.grant_shapes = scenario.link.grant_shapes or "free"
    return offer


def _control(scenario: Scenario) -> Row:
    """A bundle has two resource element groups, or three with three symbols."""
    settings, cell = in_force(scenario.control), scenario.cell
    if not settings:
        return filled(CONTROL, ())
    bundle_prbs = 1 if settings.symbols > 1 else 2
    return filled(
        CONTROL,
        (),
        is_in_force=True,
        pdcch_error=NONE if settings.pdcch_error is None else settings.pdcch_error,
        symbols=max(settings.symbols, 1),
        cce_bundles=2 if settings.symbols == 3 else 3,
        columns=max(cell.subcarriers // (RESOURCE_BLOCK * bundle_prbs * _INTERLEAVER_SIZE), 1),
        bundle_units=max(RESOURCE_BLOCK // cell.grant_subcarriers, 1),
    )


def _users(scenario: Scenario, inputs: SeededInputs) -> Table:
    users, slots = scenario.all_users, scenario.cell.slots_per_frame
    reference_slots = scenario.timing.reference_slots
    priorities = [user.priority for user in users]
    table = filled(
        USER,
        len(users),
        deadline=[scenario.cell.clock.from_ms(user.deadline_ms) for user in users],
        max_slots=[min(user.max_slots or slots, slots) - reference_slots for user in users],
        priority=priorities,
        priority_rank=np.unique(priorities, return_inverse=True)[1],
        queue_limit=[user.queue_packets for user in users],
        error_target=[user.error_target for user in users],
        weight=[user.weight for user in users],
        passed_up_at=np.iinfo(np.int64).min,
    )
    if control := in_force(scenario.control):
        table["pdcch_margin"] = [q_inverse(_PDCCH_SHARE * user.error_target) for user in users]
        errors = _feedback_errors(scenario, control, inputs.channel)
        for name, chances in zip(FeedbackErrors._fields, zip(*errors, strict=True), strict=True):
            table[name] = chances
    if inputs.configured:
        grants = inputs.configured.grants
        table["cycle_frames"][grants["user_id"]] = grants["cycle_frames"]
        table["configured_bits"][grants["user_id"]] = grants["bits"]
    return table


def _feedback_errors(
    scenario: Scenario, control: ControlSettings, channel: Channel
) -> list[FeedbackErrors]:
    """The uplink has the downlink's path loss and noise, no interference, and fades of its own."""
    snrs = channel.mean_gains * watts(_DEVICE_POWER_DBM) / RESOURCE_BLOCK
    stated = control.model_dump(include=set(FeedbackErrors._fields), exclude_none=True)
    return [
        feedback_errors(snr, scenario.cell.antennas, k_factor)._replace(**stated)
        for snr, k_factor in zip(snrs.tolist(), channel.k_factors.tolist(), strict=True)
    ]


def _most_busy_processes(scenario: Scenario) -> int:
    """No new block is sent while an old one is ready, so only those awaiting feedback pile up."""
    timing = scenario.timing
    ticks = np.flatnonzero(timing.downlink_slots) * timing.frame
    ends = timing.slot_end(ticks, timing.slots_at(ticks) + timing.short_grant_slots)
    busy_frames = int((timing.retry_tick(ends) - ticks).max()) // timing.frame
    # A configured grant goes on beside the retransmissions.
    return busy_frames * (scenario.link.max_transmissions if scenario.configured_ids else 1) + 1
