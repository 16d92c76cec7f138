"""From a scenario to the state of its cell at time 0."""

import numpy as np

from netsim.engine.records import RULES, USER
from netsim.engine.state import State
from netsim.scenario.schema import Scenario
from schedulers.jit import Table, filled
from schedulers.mac.offer import Offer


def empty_state(scenario: Scenario) -> State:
    settings = scenario.link
    rules = filled(
        RULES,
        (),
        subcarriers=scenario.cell.data_subcarriers,
        header_bits=settings.header_bits,
        max_transmissions=settings.max_transmissions,
        first_error_target=settings.first_error_target or 0,
        fills_blocks=settings.surplus == "best_effort",
    )
    users = _users(scenario)
    return State(scenario.timing, rules, users, _offer(scenario), _harq_processes(scenario))


def _offer(scenario: Scenario) -> Offer:
    """With a slice for URLLC, it has that slice's units and share of the power."""
    cell, slots = scenario.cell, scenario.timing.data_slots
    share = scenario.urllc_units / cell.grant_units
    offer = Offer(
        scenario.link.new_model(slots),
        users=len(scenario.all_users),
        packets=0,
        slots=slots,
        units=scenario.urllc_units,
        element_res=cell.grant_subcarriers,
        power_w=cell.data_power_w * (slots / cell.slots_per_frame) * share,
        slot_limit_w=scenario.slot_power_w * share,
        max_bits_per_re=scenario.link.max_bits_per_re or float("inf"),
        is_direct=True,
    )
    offer.max_transmissions = scenario.link.max_transmissions
    return offer


def _users(scenario: Scenario) -> Table:
    users, slots = scenario.all_users, scenario.cell.slots_per_frame
    reference_slots = scenario.timing.reference_slots
    priorities = [user.priority for user in users]
    return filled(
        USER,
        len(users),
        deadline=[scenario.cell.clock.from_ms(user.deadline_ms) for user in users],
        max_slots=[min(user.max_slots or slots, slots) - reference_slots for user in users],
        priority=priorities,
        priority_rank=np.unique(priorities, return_inverse=True)[1],
        queue_limit=[user.queue_packets for user in users],
        error_target=[user.error_target for user in users],
        weight=[user.weight for user in users],
    )


def _harq_processes(scenario: Scenario) -> int:
    """No new block is sent while an old one is ready, so only those awaiting feedback pile up."""
    timing = scenario.timing
    wait = timing.feedback_delay
    if timing.has_uplink and scenario.link.max_transmissions > 1:
        wait += timing.period + timing.base_station_delay + timing.frame
    return 2 + wait // timing.frame
