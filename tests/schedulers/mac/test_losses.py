"""Whole runs in overload: who loses how much must not depend on the queue code."""

import numpy as np
import pytest

import netsim
from schedulers import BUILT_INS

pytestmark = pytest.mark.usefixtures("only_packets")

COMPILED = [name for name in BUILT_INS if not name.endswith("cvxpy")]
SAFE = [name for name in COMPILED if name != "shannon"]
NARROW = "Power could be gathered into a narrow window, which equal-power by its nature cannot do"
BY_RATE = ("max-rate", "proportional-fair")
FLAT = {"channel.coherence_subcarriers": 64}
HARQ = {"max_transmissions": 3, "first_error_target": 0.1}
RANDOM_BITS = {"kind": "uniform", "min": 40, "max": 280}


def cases(quick, **slow):
    """The `quick` cases always run, and the others with the slow tests."""
    marked = [pytest.param(case, id=name, marks=pytest.mark.slow) for name, case in slow.items()]
    return [pytest.param(case, id=name) for name, case in quick.items()] + marked


def poisson(rate_hz):
    return {"kind": "poisson", "rate_hz": rate_hz}


def losses(scenario, scheduler, **settings):
    """Whether each settled packet was lost."""
    outcomes = netsim.run(scenario, scheduler, **settings).packets["outcome"]
    return (outcomes[outcomes != "pending"] != "delivered").to_numpy()


class WholeGrid:
    """All that the only user may use, with the power spread evenly over it."""

    def schedule(self, frame):
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[:, : frame.deadline_slots[0]] = 0
        return netsim.size_blocks(frame, owner, frame.power_w / (owner == 0).sum())


def steady(rate_hz=16_500, slots=6, link=None, **user):
    """At 10 dB, a frame of 6 slots carries 1,193 bits, and there are 2,333 in a second."""
    usual = {"name": "u", "snr_db": 10, "bits": 160, "deadline_ms": 2, "error_target": 1e-6}
    return {
        "frames": 3000,
        "warmup_frames": 200,
        "cell": {"slots_per_frame": slots},
        "channel": {"fading": "none"},
        "link": link or {},
        "users": [usual | {"traffic": poisson(rate_hz)} | user],
    }


@pytest.mark.parametrize(
    "scenario",
    cases(
        {"full load": steady(), "random sizes": steady(18_000, bits=RANDOM_BITS)},
        heavy=steady(20_000),
        double=steady(35_000),
        one_frame_deadline=steady(14_000, deadline_ms=0.45) | {"description": NARROW},
        short_deadline=steady(deadline_ms=1),
        long_deadline=steady(19_000, deadline_ms=10),
        tiny=steady(95_000, bits=32),
        large=steady(4000, bits=700),
        larger_than_a_frame=steady(900, bits=3000, deadline_ms=4),
        very_random_sizes=steady(7000, bits={"kind": "exponential", "mean": 400}),
        two_slots=steady(slots=2),
        fourteen_slots=steady(18_500, slots=14, deadline_ms=3),
        max_slots=steady(11_000, max_slots=3) | {"description": NARROW},
        barely=steady(17_436, deadline_ms=3),
        low_snr=steady(4500, snr_db=0) | {"description": NARROW},
        headers=steady(link={"header_bits": 24}),
        incremental=steady(19_000, link=HARQ),
        chase=steady(19_000, link=HARQ | {"combining": "chase"}),
        late_feedback=steady(19_000, link=HARQ | {"feedback_slots": 6}),
    ),
)
def test_one_user_on_a_steady_channel_loses_alike_under_all(scenario):
    lost = {name: losses(scenario, name, frames=2000).mean() for name in SAFE}
    lost["size_blocks"] = losses(scenario, WholeGrid, frames=2000).mean()
    if scenario.get("description") == NARROW:
        assert lost.pop("equal-power") >= lost["sca"]
    assert 0 < max(lost.values()) <= 1.15 * min(lost.values()), lost


@pytest.mark.slow
def test_passing_bursts_cost_sca_no_more_than_strict_deadline_order_did():
    """Version 1.0.0 served strictly by deadline, and lost 42 of these 300,335 packets."""
    lost = losses("general-urllc", "sca", frames=600_000, overrides={"cell.power_dbm": 23.7})
    assert lost.sum() <= 42 + 3 * np.sqrt(42)


@pytest.mark.parametrize("name", ["sca", "edf"])
@pytest.mark.parametrize(
    ("rate_hz", "slots", "deadline_ms", "bits"),
    [
        (25_000, 6, 2, 160),
        (19_000, 6, 2, 160),
        (19_000, 14, 3, 160),
        (19_000, 14, 10, 160),
        (90_000, 6, 2, 32),
    ],
)
def test_one_user_at_full_load_loses_little_more_than_cannot_be_carried(
    error, name, rate_hz, slots, deadline_ms, bits
):
    """Even a little overload narrows the head's window for good, unless heads are given up."""
    most = max(size for size in range(1, 3200) if error(10, 64 * slots, size) <= 1e-6)
    lost = losses(steady(rate_hz, slots, deadline_ms=deadline_ms, bits=bits), name)
    excess = 1 - (most // bits) * (14e3 / slots) / rate_hz  # if only whole packets are sent
    assert 0 < lost.mean() <= excess + 4 / np.sqrt(len(lost))


def test_steady_backlogs_are_not_spread_over_blocks_that_each_pay_the_dispersion_penalty():
    """A second block costs about three of the 15 packets that a frame carries."""
    scenario = steady(20_000, count=3, snr_db=3, bits=32, deadline_ms=3)
    own, other = (losses(scenario, name, frames=2000) for name in ("sca", "max-rate"))
    assert 0 < own.mean() <= other.mean() + 4 / np.sqrt(len(own))


@pytest.mark.parametrize("weight", [1, 1000])
@pytest.mark.parametrize("name", ["sca", "proportional-fair"])
@pytest.mark.parametrize(
    "deadline_ms", cases({"2": 2}, **{str(ms): ms for ms in (0.6, 1, 1.5, 3, 5, 10, 20, 30)})
)
def test_a_control_flow_loses_nothing_beside_a_backlog(name, weight, deadline_ms):
    outcomes = beside_a_backlog(name, deadline_ms=deadline_ms, weight=weight)
    assert outcomes.value_counts()["delivered"] == len(outcomes) >= 429 - deadline_ms - 1


@pytest.mark.parametrize(
    ("name", "bits", "period_ms", "deadline_ms"),
    [
        *(
            (name, bits, period_ms, 2)
            for name in ("sca", "min-power", *BY_RATE)
            for bits, period_ms in ((1500, 1), (2000, 4), (3000, 4))
        ),
        ("sca", 1500, 1, 1),  # the end of each packet needs power gathered into a narrow window
    ],
)
def test_nor_does_a_heavy_one_whose_packets_need_several_frames(name, bits, period_ms, deadline_ms):
    outcomes = beside_a_backlog(name, period_ms, bits=bits, deadline_ms=deadline_ms, weight=1000)
    assert outcomes.value_counts()["delivered"] == len(outcomes) >= 426 // period_ms


def beside_a_backlog(name, period_ms=1, **keys):
    control = {"name": "control", "snr_db": 10, "bits": 256, "error_target": 1e-5} | keys
    control["traffic"] = {"kind": "periodic", "period_ms": period_ms}
    bulk = {"name": "bulk", "count": 4, "snr_db": 20, "bits": 2000, "deadline_ms": 20}
    bulk |= {"error_target": 0.1, "traffic": poisson(1500)}
    packets = netsim.run({"users": [control, bulk]}, name, 1000).packets
    assert (packets["outcome"] == "expired").sum() > 500
    return packets.query("user == 'control' and outcome != 'pending'")["outcome"]


class Wrapping:
    """Passes a built-in's answer on without its discards, as version 1.0 let a plug-in do."""

    def __init__(self, name):
        self.scheduler, self.sent = netsim.get_scheduler(name), []

    def schedule(self, frame):
        answer = self.scheduler.schedule(frame)
        if answer.discard is not None:
            self.sent.append(answer.bits.any())
        return netsim.Allocation(answer.owner, answer.power_w, answer.bits)


class Forwarding(Wrapping):
    def schedule(self, frame):
        return self.scheduler.schedule(frame)


@pytest.mark.parametrize("name", ["sca", "edf", "max-rate"])
def test_a_wrapper_gets_a_whole_allocation_with_the_discards(name):
    wrapper = Wrapping(name)
    netsim.run("overload", wrapper, 300)
    assert len(wrapper.sent) > 100
    assert np.mean(wrapper.sent) > 0.9


@pytest.mark.parametrize("name", COMPILED)
def test_a_wrapper_that_passes_discards_on_gets_the_built_ins_result(name):
    direct, wrapped = (netsim.run("overload", one, 300).packets for one in (name, Forwarding(name)))
    assert direct.equals(wrapped)


def test_a_last_chance_is_sent_although_a_cheaper_packet_must_yield_to_a_segment():
    """The short packet goes after the long one, which is due first, and neither is in a hurry."""
    for long_slots in range(19, 40):
        queues = {"bits": [256, 7000, 40], "packet_slots_left": [6, long_slots, long_slots + 1]}
        limits = {"deadline_slots": 6, "error_target": 1e-5, "weights": 1}
        frame = netsim.Frame(np.full((3, 64), 100.0), 6, 384, **queues, **limits)
        assert netsim.get_scheduler("sca").schedule(frame).bits[0] == 256, long_slots


def crowd(count, rate_hz=1000, **user):
    usual = {"name": "u", "count": count, "distance_m": 250, "bits": 160, "deadline_ms": 1}
    return usual | {"error_target": 1e-6, "traffic": poisson(rate_hz)} | user


def crowd_packets(users, name):
    """Packets of several frames are finished about once in 20, so those get a longer run."""
    frames = 200 if users[0]["bits"] == 3000 else 20
    return netsim.run({"users": users}, name, frames).packets


@pytest.mark.parametrize("name", COMPILED)
@pytest.mark.parametrize(
    "users",
    cases(
        {"200": [crowd(200)]},
        thousand=[crowd(1000)],
        priorities=[crowd(None, name=f"u{k}", priority=k) for k in range(1000)],
        random_sizes=[crowd(1000, bits={"kind": "exponential", "mean": 300})],
        segments=[crowd(1000, 100, bits=3000, deadline_ms=4)],
    ),
)
def test_a_crowd_finishes_and_some_of_it_is_served(name, users):
    packets = crowd_packets(users, name)
    sent = packets.query("outcome in ['delivered', 'undecoded']")
    delivered_bits = sent.query("outcome == 'delivered'")["bits"].sum()
    assert (packets["outcome"] == "expired").sum() > len(sent)
    # A frame carries over 1,000 bits for any one of them. Shannon's design fails half its blocks,
    # and the rate-based ones spread each frame over whoever is best in it. They finish few small
    # packets, and none that needs several frames; nor does round-robin, which moves on each frame.
    if users[0]["bits"] == 3000 and name in ("shannon", "round-robin", *BY_RATE):
        assert packets["transmissions"].any()
    elif users[0]["bits"] == 3000 and name == "edf":  # equal deadlines share the frame
        assert delivered_bits > 0
    else:
        assert delivered_bits >= 20 * (100 if name in ("shannon", *BY_RATE) else 300)


@pytest.mark.parametrize(
    "overrides",
    cases(
        {"overload": {}, "flat": FLAT | {"users.deadline_ms": 3}},
        flat_and_lighter=FLAT | {"users.deadline_ms": 3, "users.traffic.rate_hz": 2600},
        flat_and_many=FLAT
        | {"users.deadline_ms": 2, "users.count": 20, "users.traffic.rate_hz": 1100},
        slow_tdl={
            "channel": {"fading": "tdl-c", "delay_spread_ns": 100, "doppler_hz": 30},
            "users.deadline_ms": 10,
        },
        tiny_steady_and_weak={
            "users.bits": 32,
            "channel.fading": "none",
            "cell.power_dbm": 19,
            "users.deadline_ms": 2,
            "users.traffic.rate_hz": 5000,
        },
        tiny_and_many={
            "users.bits": 32,
            "users.count": 50,
            "users.traffic.rate_hz": 1800,
            "users.deadline_ms": 10,
            "channel.coherence_subcarriers": 16,
        },
        flat_near_and_far=FLAT
        | {
            "users": [
                crowd(4, 4000, distance_m=150, deadline_ms=5),
                crowd(2, 4000, name="far", distance_m=300, deadline_ms=5),
            ]
        },
        flat_and_deep=FLAT
        | {
            "cell.slots_per_frame": 4,
            "users": [crowd(4, 4000, distance_m=None, snr_db=20, bits=600, deadline_ms=10)],
        },
        flat_two_sizes=FLAT
        | {
            "users": [
                crowd(2, 5000, deadline_ms=5),
                crowd(2, 5000, name="large", bits=320, deadline_ms=5),
            ]
        },
        tiny={"users.bits": 32, "users.traffic.rate_hz": 15_000},
        tiny_in_long_frames={
            "users.bits": 64,
            "users.traffic.rate_hz": 7500,
            "cell.slots_per_frame": 14,
            "users.deadline_ms": 2,
        },
        lighter={"users.traffic.rate_hz": 2600},
        heavier={"users.traffic.rate_hz": 6000},
        short_deadline={"users.deadline_ms": 0.5},
        long_deadline={"users.deadline_ms": 5, "users.traffic.rate_hz": 4000},
        many={"users.count": 30, "users.traffic.rate_hz": 800},
        two={"users.count": 2, "users.traffic.rate_hz": 10_000},
        random_sizes={"users.bits": RANDOM_BITS},
        very_random_sizes={"users.bits": {"kind": "exponential", "mean": 200}},
        large={"users.bits": 2500, "users.deadline_ms": 5, "users.traffic.rate_hz": 300},
        low_power={"cell.power_dbm": 17},
        steady={"channel.fading": "none"},
        long_frames={"cell.slots_per_frame": 14, "users.deadline_ms": 2},
        capped={"link.max_bits_per_re": 4},
        harq={"link.max_transmissions": 3, "link.first_error_target": 0.1},
    ),
)
def test_in_lasting_overload_sca_loses_no_more_than_weaker_designs(overrides):
    lost = {
        name: losses("overload", name, frames=1200, overrides=overrides)
        for name in ("sca", "equal-power", "proportional-fair", "max-rate", "edf")
    }
    own = np.array([part.mean() for part in np.array_split(lost.pop("sca"), 20)])
    assert own.any()
    for name, other in lost.items():  # paired batches: all have the same arrivals and channels
        more = own - [part.mean() for part in np.array_split(other, 20)]
        assert more.mean() <= 3 * more.std(ddof=1) / np.sqrt(20), name
