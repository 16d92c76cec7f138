"""The engine, driven by hand: states that are copied, and inputs that are handed in."""

import copy
import dataclasses
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.engine.core import observe, remainder, step
from netsim.engine.legality import IllegalAllocation, take_allocation
from netsim.engine.records import OUTCOMES
from netsim.engine.release import release, release_time
from netsim.engine.start import empty_state
from netsim.inputs import DRAW_KINDS, SeededInputs
from netsim.inputs.arrivals import Batch, arrival_batches
from netsim.scenario.loading import load_scenario


class Moody:
    """Legal and wild: it cuts, fails and discards, by chance and by the feedback it has had."""

    def __init__(self):
        self.heard = 0

    def on_feedback(self, feedback):
        self.heard += int(feedback.frame_index + feedback.bits @ (1 + feedback.decoded))

    def schedule(self, frame):
        rng = np.random.default_rng([self.heard, frame.index, *frame.packet_bits])
        users, subcarriers = frame.gains.shape
        owner = rng.integers(-1, users, (subcarriers, frame.slots))
        owner[np.arange(frame.slots) >= frame.deadline_slots[owner]] = -1
        power_w = frame.power_w / owner.size
        shannon = [np.log2(1 + frame.gains[k] * power_w) @ (owner == k) for k in range(users)]
        bits = np.minimum(frame.bits, np.sum(shannon, axis=1) * rng.uniform(0.6, 1.4, users))
        discard = rng.integers(0, 3, users) if rng.random() < 0.1 else None
        bits = np.where(frame.transmissions > 0, frame.bits, bits)
        return netsim.Allocation(owner, (owner >= 0) * power_w, bits, discard)


class Drive:
    """A run by hand. `played` is every frame that it has answered."""

    def __init__(self, scenario, scheduler):
        self.inputs = SeededInputs(scenario)
        self.state = empty_state(scenario, self.inputs)
        self.scheduler, self.played, self.released = scheduler, [], []
        self.state.feedback = deque() if hasattr(scheduler, "on_feedback") else None

    def copy(self):
        other = copy.copy(self)
        other.state, other.scheduler = self.state.copy(), copy.deepcopy(self.scheduler)
        other.played, other.released = self.played.copy(), self.released.copy()
        return other

    def answer(self, frame):
        while self.state.feedback and self.state.feedback[0][0] <= self.state.now:
            self.scheduler.on_feedback(self.state.feedback.popleft()[1])
        self.played.append(contents(frame))
        take_allocation(self.state.offer, self.scheduler.schedule(frame))
        step(self.state, self.inputs)

    def observe(self, until=None):
        offer = observe(self.state, self.inputs, until)
        return offer and offer.as_frame()

    def run(self, until=None):
        while (frame := self.observe(until)) is not None:
            self.answer(frame)
        self.released.append(release(self.state, release_time([self.state], self.state.now)))

    def packets(self):
        self.run()
        return np.concatenate([*self.released, remainder(self.state, self.inputs, self.inputs.end)])

    def ending(self):
        packets, state = self.packets(), self.state
        totals = (
            state.users[["throughput_bits", "power_w"]],
            state.totals[["busy_frames", "spent_w"]],
        )
        packets["next"] = 0  # a row's number, which depends on when packets were released
        return self.played, packets.tolist(), [table.tolist() for table in totals]


def contents(frame):
    return [np.asarray(getattr(frame, f.name)).tobytes() for f in dataclasses.fields(frame)[:-1]]


users = st.fixed_dictionaries(
    {
        "snr_db": st.floats(0, 20),
        "bits": st.integers(20, 300),
        "deadline_ms": st.floats(0.3, 5),
        "error_target": st.sampled_from([1e-6, 0.1]),
        "priority": st.integers(0, 2),
        "queue_packets": st.sampled_from([2, 1000]),
        "traffic": st.builds(dict, kind=st.just("poisson"), rate_hz=st.floats(500, 6000)),
    }
)
scenarios = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 99),
        "frames": st.just(60),
        "cell": st.builds(dict, subcarriers=st.integers(4, 16), slots_per_frame=st.integers(2, 7)),
        "link": st.builds(
            dict,
            combining=st.sampled_from(["incremental", "chase"]),
            max_transmissions=st.integers(2, 4),
            first_error_target=st.just(0.3),
            feedback_slots=st.integers(0, 15),
            header_bits=st.integers(0, 9),
        ),
        "users": st.lists(users, min_size=1, max_size=4).map(
            lambda found: [user | {"name": f"u{place}"} for place, user in enumerate(found)]
        ),
    }
)
schedulers = st.sampled_from([Moody, Moody, "sca", "proportional-fair"])


def build(scheduler):
    return netsim.get_scheduler(scheduler) if isinstance(scheduler, str) else scheduler()


@settings(max_examples=50)
@given(scenarios, schedulers, st.integers(0, 59), st.booleans())
def test_a_state_restored_twice_ends_as_if_never_interrupted(given, scheduler, at, observed):
    scenario = load_scenario(given)
    truth, first = Drive(scenario, build(scheduler)).ending(), Drive(scenario, build(scheduler))
    first.run(at * scenario.cell.clock.frame)
    frame = first.observe() if observed else None
    saved = first.copy()
    for drive in (first, saved.copy(), saved.copy()):
        if frame is not None:
            drive.answer(copy.deepcopy(frame))
        assert drive.ending() == truth
        drive.inputs.forget_before(drive.inputs.end)


@settings(max_examples=20)
@given(scenarios, schedulers)
def test_a_run_by_hand_gives_the_packets_of_netsim_run(given, scheduler):
    scenario, packets = load_scenario(given), netsim.run(given, scheduler).packets
    rows, steps_per_s = Drive(scenario, build(scheduler)).packets(), scenario.cell.clock.steps_per_s
    assert [OUTCOMES[outcome] for outcome in rows["outcome"]] == list(packets["outcome"])
    assert list(rows["transmissions"]) == list(packets["transmissions"])
    latency_s = ((rows["closed"] - rows["arrival"]) / steps_per_s)[packets["latency_s"].notna()]
    assert latency_s == pytest.approx(packets["latency_s"].dropna().to_numpy(), abs=1e-12)


@pytest.mark.parametrize("combining", ["incremental", "chase"])
def test_a_copy_at_every_frame_of_retransmissions_segments_and_discards(one_user, combining):
    link = {"max_transmissions": 3, "combining": combining, "feedback_slots": 7}
    given = one_user(fading="rayleigh", link=link, count=2, bits=90, deadline_ms=4)
    scenario = load_scenario(given | {"frames": 200})
    truth, drive, seen = Drive(scenario, Moody()).ending(), Drive(scenario, Moody()), set()
    while (frame := drive.observe()) is not None:
        now, abandoned, drive = drive.state.now, drive, drive.copy()
        abandoned.run(min(now + 5 * scenario.cell.clock.frame, drive.inputs.end))
        drive.answer(frame)
        seen |= {"retransmission"} if frame.transmissions.any() else set()
        seen |= {"segment"} if (frame.packet_bits < 90).any() else set()
        seen |= {"discard"} if drive.state.now == now else set()
    assert drive.ending() == truth
    assert seen == {"retransmission", "segment", "discard"}


def test_forgotten_arrivals_are_drawn_again_the_same():
    scenario = load_scenario("overload")
    inputs, batches = SeededInputs(scenario), list(arrival_batches(scenario))
    starts = [0, *(batch.until for batch in batches)]
    assert len(batches) > 9
    for place in (5, 6, 0, 9, 8, 8, 2):
        np.testing.assert_equal(inputs.arrivals(starts[place]), batches[place])
        inputs.forget_before(starts[place + 1])


@pytest.mark.parametrize("discard", [None, [1, 1]])
@pytest.mark.parametrize("field", ["owner", "power_w", "bits"])
def test_an_illegal_allocation_leaves_the_state_as_it_was(one_user, field, discard):
    link = {"max_transmissions": 3, "combining": "chase"}
    scenario = load_scenario(one_user(link=link, count=2, deadline_ms=3) | {"frames": 40})
    drive = Drive(scenario, Moody())
    while (frame := drive.observe()) is not None:
        bad = drive.scheduler.schedule(frame)
        getattr(bad, field).flat[-1], bad.discard = 10**6, discard and discard[: len(frame.bits)]
        with pytest.raises(IllegalAllocation):
            take_allocation(drive.state.offer, bad)
        assert contents(drive.observe()) == contents(frame)
        drive.answer(frame)
    assert drive.ending() == Drive(scenario, Moody()).ending()


def test_other_inputs_can_be_handed_in(one_user, even_power, error):
    scenario = load_scenario(one_user())
    tick, bler = scenario.cell.clock.frame, error(10, 48, 160)
    gain = 10 * 48 / scenario.cell.power_w

    class Scripted:
        """Four packets of 160 bits. The last meets a fade that the CSI does not show."""

        end, mean_csi, interference = 9 * tick, np.array([gain]), None

        def arrivals(self, since):
            return Batch(np.array([0, 2, 4, 6]) * tick, np.zeros(4, int), np.full(4, 160), self.end)

        def gains(self, frame_index, user_ids):
            return np.full((1, 8), gain), np.full((1, 8), gain * (frame_index < 6))

        def csi_correlation(self, frame_index):
            return 1.0

        def draws(self, frame_index, user_ids):
            return np.full((1, DRAW_KINDS), bler * (0.999 if frame_index == 2 else 1.001))

    drive = Drive(scenario, even_power())
    drive.inputs = Scripted()
    outcomes = [OUTCOMES[outcome] for outcome in drive.packets()["outcome"]]
    assert outcomes == ["delivered", "undecoded", "delivered", "undecoded"]


@pytest.mark.parametrize("more_frames", [0, 1, 2])
def test_the_last_frames_arrivals_are_listed_even_if_a_batch_ends_there(more_frames):
    whole = load_scenario("overload")
    frames = next(arrival_batches(whole)).until // whole.cell.clock.frame + more_frames
    arrived = sum((b.time < frames * whole.cell.clock.frame).sum() for b in arrival_batches(whole))
    assert len(netsim.run("overload", "sca", frames).packets) == arrived
