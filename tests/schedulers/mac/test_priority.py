"""A user with a better priority loses nothing to a backlog of worse ones."""

import dataclasses
from functools import cache

import numpy as np
import pytest

import netsim
from netsim import Frame, get_scheduler
from netsim.testing.trials import try_frame
from schedulers import BUILT_INS

pytestmark = pytest.mark.usefixtures("only_packets")

COMPILED = [name for name in BUILT_INS if not name.endswith("cvxpy")]
EVERY_THIRD_TICK = {"kind": "periodic", "period_ms": "18/14"}
BULK = {
    "name": "bulk",
    "count": 4,
    "snr_db": 20,
    "bits": 2000,
    "deadline_ms": 20,
    "error_target": 0.1,
    "weight": 1000,
    "priority": 5,
    "traffic": {"kind": "poisson", "rate_hz": 1500},
}


def poisson(rate_hz):
    return {"kind": "poisson", "rate_hz": rate_hz}


def case(name, quick=False, settings=None, worse=({},), **control):
    usual = {"name": "control", "snr_db": 10, "bits": 256, "deadline_ms": 2, "error_target": 1e-7}
    control = usual | {"traffic": {"kind": "periodic", "period_ms": 1}} | control
    users = [BULK | {"name": f"bulk{place}"} | user for place, user in enumerate(worse)]
    marks = [] if quick else pytest.mark.slow
    return pytest.param(settings or {}, control, users, id=name, marks=marks)


URGENT = {"bits": 100, "deadline_ms": 0.5, "traffic": poisson(12_000)}
HARQ = {"max_transmissions": 4, "first_error_target": 0.1}
CASES = [
    case("one slot", True, bits=128, deadline_ms="1/14", traffic=EVERY_THIRD_TICK),
    case("two slots", deadline_ms="2/14", traffic=EVERY_THIRD_TICK),
    *(case(f"{ms} ms", ms == 2, deadline_ms=ms) for ms in (0.5, 1, 2, 5, 20, 50)),
    *(case(f"poisson {ms} ms", deadline_ms=ms, traffic=poisson(2000)) for ms in (2, 10)),
    case("busy", deadline_ms=10, traffic=poisson(7000)),
    case("urgent backlog", worse=[URGENT], deadline_ms=5),
    case("max_slots", max_slots=2),
    case("max_slots for the worse", worse=[{"max_slots": 2}]),
    case("segments", True, bits=4000, deadline_ms=3, traffic={"kind": "periodic", "period_ms": 4}),
    case("tight segments", bits=3000, deadline_ms="18/14", traffic=EVERY_THIRD_TICK, snr_db=11),
    case("nearly a frame", bits=900, deadline_ms="6/14", traffic=EVERY_THIRD_TICK),
    case("weak", snr_db=-2, bits=100, deadline_ms=1),
    case("several better users", count=4, bits=100, deadline_ms=1),
    case("classes", worse=[URGENT | {"priority": 2}, {"priority": 3}, {}], deadline_ms=1),
    case("incremental", settings={"link": HARQ}, deadline_ms=4),
    case("chase", settings={"link": HARQ | {"combining": "chase"}}, deadline_ms=4),
    case("slot power", settings={"cell": {"slot_power_dbm": 17}}, deadline_ms=1),
    case("capped", settings={"link": {"max_bits_per_re": 2}}, deadline_ms=1),
]


@pytest.mark.parametrize("name", COMPILED)
@pytest.mark.parametrize(("settings", "control", "worse"), CASES)
def test_a_better_priority_loses_nothing_to_a_backlog(name, settings, control, worse):
    alone = netsim.run(settings | {"users": [control]}, name, 600).packets
    packets = netsim.run(settings | {"users": [*worse, control]}, name, 600).packets
    is_bulk = packets["user"].str.startswith("bulk")
    beside, bulk = packets[~is_bulk], packets[is_bulk]
    # Shannon's design has no margin, so it can only promise to send.
    lost = ["expired", "overflow"] if name == "shannon" else ["expired", "overflow", "undecoded"]
    assert len(beside) == len(alone) > 50
    met = ~alone["outcome"].isin(lost).to_numpy()
    # Alone, the baselines deliver 89% of the hardest case's packets, give or take 2.2% in 200.
    assert met.mean() > (0.5 if name == "equal-power" else 0.8)  # it cannot boost a narrow window
    assert beside["outcome"][met].isin(lost).sum() == 0
    assert (bulk["outcome"] == "expired").any()


@pytest.mark.parametrize("name", [name for name in COMPILED if name != "shannon"])
def test_worse_priorities_get_the_rest(name):
    """The control flow needs about a tenth of the resource elements and of the power."""
    (settings, control, worse), sent = case("").values, []
    worse = [user | {"bits": 400, "traffic": poisson(7000)} for user in worse]
    for users in (worse, [*worse, control]):
        packets = netsim.run(settings | {"users": users}, name, 600).packets
        sent.append(len(packets.query("user != 'control' and outcome == 'delivered'")))
    assert sent[1] >= 0.8 * sent[0] > 1000


@cache  # schedulers only get copies
def random_frame(seed, users):
    """User 0 has the best priority and one last chance, and the others a backlog."""
    rng = np.random.default_rng(seed)
    subcarriers, slots = rng.integers(4, 48), rng.integers(1, 8)
    gains = rng.exponential(size=(6, subcarriers)) * 10 ** rng.uniform(0, 2.5, (6, 1))
    owner = np.repeat(np.arange(6), [1, *rng.integers(1, 5, 5)])
    left = np.sort(rng.integers(1, 4 * slots, len(owner)) + 100 * owner) - 100 * owner
    sizes = (subcarriers * slots * 10 ** rng.uniform(-1, 0.7, len(owner))).astype(int) + 1
    left[0] = rng.integers(1, slots + 1)
    sizes[0] = 1 + left[0] * np.log2(1 + gains[0]).sum() * rng.uniform(0.05, 0.9)
    limit_w = rng.choice([np.inf, subcarriers * 1.2])
    own = owner < users
    return Frame(
        gains=gains[:users],
        slots=slots,
        power_w=subcarriers * slots,
        bits=np.bincount(owner, sizes)[:users],
        deadline_slots=left[owner.searchsorted(np.arange(users))],
        error_target=1e-5,
        weights=[1, *rng.choice([1, 1000], 5)][:users],
        priority=[0, *rng.integers(1, 4, 5)][:users],
        slot_power_w=limit_w,
        packet_user=owner[own],
        packet_bits=sizes[own],
        packet_slots_left=left[own],
        index=seed,
    )


@pytest.mark.parametrize("name", COMPILED)
@pytest.mark.parametrize(
    "seeds",
    [range(100), pytest.param(range(100, 1500), marks=pytest.mark.slow)],
    ids=["few", "many"],
)
def test_a_last_chance_that_is_sent_alone_is_sent_beside_worse_priorities(name, seeds):
    def is_sent(frame):
        trial = try_frame(get_scheduler(name), frame)
        assert trial.stop is None
        return any(allocation.bits[f.user_ids == 0].any() for f, allocation in trial.answers)

    fitting = [seed for seed in seeds if is_sent(random_frame(seed, 1))]
    assert len(fitting) > len(seeds) / 2
    assert [seed for seed in fitting if not is_sent(random_frame(seed, 6))] == []


@pytest.mark.parametrize("priority", [-1, 1.5, "high", 10**7, float("nan"), True, [1]])
def test_a_bad_priority_is_named(one_user, priority):
    with pytest.raises(netsim.ScenarioError, match=r"users.*priority"):
        netsim.run(one_user(priority=priority), "edf", 1)


@pytest.mark.parametrize("priority", [-1, 1.5, np.nan, [1, 2, 3], 1e19])
def test_a_bad_priority_in_a_frame_is_named(priority):
    with pytest.raises(ValueError, match=r"Frame\.priority must"):
        Frame(np.ones((2, 4)), 2, 8, 10, 2, 1e-3, 1, priority=priority)


BY_USER = [
    *("gains", "bits", "deadline_slots", "error_target", "weights", "user_ids", "transmissions"),
    *("accumulated_bits", "accumulated_dispersion", "credit_bits"),
]


def picked(frame, users):
    """The fields of these users, by a plug-in that knows only the fields of version 1.0."""
    rows = np.concatenate([np.flatnonzero(frame.packet_user == k) for k in users])
    return {name: getattr(frame, name)[users] for name in BY_USER} | {
        "packet_user": np.repeat(np.arange(len(users)), np.bincount(frame.packet_user)[users]),
        "packet_bits": frame.packet_bits[rows],
        "packet_slots_left": frame.packet_slots_left[rows],
    }


def edited_then_replaced(frame, fields):
    return dataclasses.replace(dataclasses.replace(frame, gains=frame.gains * 0.9), **fields)


@pytest.mark.parametrize("keep", [slice(None), slice(None, None, -1), slice(-1, None, -2)])
@pytest.mark.parametrize(
    "rebuild",
    [
        lambda frame, fields: dataclasses.replace(frame, **fields),
        lambda frame, fields: Frame(**vars(frame) | fields),
        lambda frame, fields: dataclasses.replace(Frame(**vars(frame)), **fields),
        lambda frame, fields: Frame(**dataclasses.asdict(frame) | fields),
        edited_then_replaced,
    ],
)
def test_a_plug_in_that_picks_users_keeps_their_priorities(rebuild, keep):
    seen = set()

    class Picking:
        def schedule(self, frame):
            users = np.arange(len(frame.bits))[keep]
            part = rebuild(frame, picked(frame, users))
            assert part.mean_gains.tolist() == frame.mean_gains[users].tolist()
            assert part.backlog_frames.tolist() == frame.backlog_frames[users].tolist()
            seen.update(zip(part.user_ids.tolist(), part.priority.tolist(), strict=True))
            answer, bits = get_scheduler("edf").schedule(part), np.zeros_like(frame.bits)
            bits[users] = answer.bits
            return netsim.Allocation(np.append(users, -1)[answer.owner], answer.power_w, bits)

    usual = BULK | {"count": None, "bits": 100}
    users = [usual | {"name": f"u{k}", "priority": 7 - k, "snr_db": 10 + k} for k in range(4)]
    packets = netsim.run({"users": users}, Picking(), 60).packets
    assert seen == {(0, 7), (1, 6), (2, 5), (3, 4)}
    assert (packets["outcome"] == "delivered").mean() > 0.5
