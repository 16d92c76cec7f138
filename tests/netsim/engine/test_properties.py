"""What holds for any scenario and any legal scheduler."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.inputs.arrivals import arrival_batches
from netsim.scenario.loading import load_scenario

PARTS = ["tick_wait_s", "queueing_s", "air_s", "retransmission_s", "processing_s"]


class Erratic:
    """Legal, and nothing more. It scribbles on every frame it is given."""

    def on_start(self, run):
        self.rng, self.names, self.gains = run.rng, run.user_names, {}

    def schedule(self, frame):
        users, subcarriers = frame.gains.shape
        for user_id, gains in zip(frame.user_ids, frame.gains, strict=True):
            self.gains[self.names[user_id], frame.index] = gains.copy()
        owner = self.rng.integers(-1, users, (subcarriers, frame.slots))
        owner[np.arange(frame.slots) >= frame.deadline_slots[owner]] = -1
        power_w = self.rng.dirichlet(np.ones(owner.size)).reshape(owner.shape) * frame.power_w
        bits = np.minimum(frame.bits, self.rng.integers(-20, 90, users).clip(0))
        discard = self.rng.integers(0, 3, users) if self.rng.random() < 0.1 else None
        for value in vars(frame).values():
            if isinstance(value, np.ndarray):
                value[...] = 999
        return netsim.Allocation(owner, power_w, bits, discard)


users = st.fixed_dictionaries(
    {
        "snr_db": st.floats(0, 25),
        "bits": st.integers(1, 150),
        "deadline_ms": st.floats(0.3, 4),
        "error_target": st.sampled_from([1e-7, 1e-2]),
        "max_slots": st.integers(1, 8),
        "queue_packets": st.sampled_from([1, 3, 1000]),
        "traffic": st.builds(dict, kind=st.just("poisson"), rate_hz=st.floats(100, 8000)),
    }
)
scenarios = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 99),
        "frames": st.integers(1, 300),
        "cell": st.builds(dict, subcarriers=st.integers(1, 12), slots_per_frame=st.integers(1, 7)),
        "link": st.builds(
            dict,
            decode=st.sampled_from(["per_slot", "end_of_block"]),
            surplus=st.sampled_from(["redundancy", "best_effort"]),
            combining=st.sampled_from(["incremental", "chase"]),
            max_transmissions=st.integers(1, 4),
            feedback_slots=st.integers(0, 15),
            header_bits=st.integers(0, 9),
            base_station_delay_ms=st.floats(0, 0.1),
            receiver_delay_ms=st.floats(0, 0.1),
        ),
        "users": st.lists(users, min_size=1, max_size=4).map(
            lambda found: [user | {"name": f"u{place}"} for place, user in enumerate(found)]
        ),
    }
)


@st.composite
def nr_scenarios(draw):
    scenario, nr = draw(scenarios), draw(st.booleans())
    grant, slots = draw(st.sampled_from([3, 12])), draw(st.sampled_from([2, 7, 14]))
    scenario["cell"] = {
        "subcarriers": grant * scenario["cell"]["subcarriers"],
        "grant_subcarriers": grant,
        "slots_per_frame": slots,
        "reference_slots": draw(st.integers(0, 1)),
        "tdd": draw(st.sampled_from(["DDDSU", "US", "SUDD"])),
        "special_symbols": draw(st.integers(2, 12)),
        "special_uplink_symbols": draw(st.integers(0, 2)),
    }
    scenario["link"] |= {"code": "nr", "decode": "end_of_block"} if nr else {}
    scenario["link"] |= {"grant_shapes": "free", "in_order": draw(st.booleans())}
    scenario["control"] = {"model": "ideal"}
    for user in scenario["users"]:
        user |= {"max_slots": user["max_slots"] + 2, "deadline_ms": 2 * user["deadline_ms"]}
    if grant == 12 and slots > 2:
        _add_control(draw, scenario)
    return scenario


def _add_control(draw, scenario):
    """A narrow PDCCH, which often fails, few HARQ processes, and perhaps a configured grant."""
    cell, chances = scenario["cell"], st.sampled_from([0, 0.3])
    cell["subcarriers"] += 72
    cell |= {"reference_slots": 1, "special_symbols": min(cell["special_symbols"] + 1, 11)}
    scenario["link"] |= {"grant_shapes": "nr", "harq_processes": draw(st.sampled_from([1, 2, 16]))}
    keys = ("pdcch_error", "nack_to_ack", "dtx_to_ack", "missed_ack")
    scenario["control"] = {key: draw(chances) for key in keys}
    if draw(st.booleans()):
        scenario["users"][0] |= {"grant": "configured", "grant_period_ms": len(cell["tdd"])}


@settings(max_examples=80)
@given(scenarios, st.sampled_from([Erratic, Erratic, "sca", "min-latency", "round-robin"]))
def test_packets_are_conserved_and_their_records_agree(scenario, scheduler):
    assert_conserved(scenario, netsim.run(scenario, scheduler))


@pytest.mark.filterwarnings("ignore:link.code")
@settings(max_examples=100)
@given(nr_scenarios(), st.sampled_from([Erratic, Erratic, "sca", "max-reliability", "edf"]))
def test_the_same_holds_with_grants_and_tdd_and_nothing_decodes_outside_the_downlink(
    scenario, scheduler
):
    result, cell = netsim.run(scenario, scheduler), scenario["cell"]
    assert_conserved(scenario, result)
    delivered = result.packets.query("outcome == 'delivered'")
    decoded_s = delivered["settled_s"] - delivered["reordering_s"]
    ends_ms = decoded_s * 1e3 - scenario["link"]["receiver_delay_ms"]
    if scenario["link"]["in_order"]:
        for _, own in delivered.groupby("user"):
            assert own["settled_s"].is_monotonic_increasing
    for slot in np.rint(ends_ms * 14).astype(int) - 1:
        letter = cell["tdd"][slot // 14 % len(cell["tdd"])]
        assert slot % 14 < {"D": 14, "S": cell["special_symbols"], "U": 0}[letter]
        assert slot % cell["slots_per_frame"] >= cell["reference_slots"]


def assert_conserved(scenario, result):
    packets, cell = result.packets, result.summary.iloc[-1]
    arrived = sum(len(batch.time) for batch in arrival_batches(load_scenario(scenario)))
    assert len(packets) == arrived == cell["packets"]
    assert packets["arrival_s"].is_monotonic_increasing
    for outcome in ("delivered", "undecoded", "expired", "overflow", "pending"):
        assert cell[outcome] == (packets["outcome"] == outcome).sum()
    assert (packets["latency_s"].notna() == (packets["outcome"] == "delivered")).all()

    deadlines_s = {u["name"]: u["deadline_ms"] / 1e3 for u in scenario["users"]}
    deadline_s = packets["user"].map(deadlines_s).astype(float)
    end_s = scenario["frames"] * scenario["cell"]["slots_per_frame"] / 14e3
    assert not (packets["latency_s"] > deadline_s + 1e-9).any()
    overdue = packets["arrival_s"] + deadline_s < end_s - 1e-9
    assert not (overdue & (packets["outcome"] == "pending")).any()
    delivered = packets.query("outcome == 'delivered'")
    assert (delivered[PARTS] >= 0).all(axis=None)
    assert np.allclose(delivered[PARTS].sum(axis=1), delivered["latency_s"], rtol=0, atol=1e-12)
    assert (packets.query("outcome in ['delivered', 'undecoded']")["transmissions"] > 0).all()


@settings(max_examples=10)
@given(scenarios)
def test_a_seed_repeats_exactly(scenario):
    first, second = netsim.run(scenario, Erratic), netsim.run(scenario, Erratic)
    pd.testing.assert_frame_equal(first.packets, second.packets, check_exact=True)
    pd.testing.assert_frame_equal(first.summary, second.summary, check_exact=True)


@settings(max_examples=10)
@given(scenarios)
def test_neither_scheduler_nor_neighbour_changes_arrivals_or_channels(scenario):
    alone, crowded = Erratic(), Erratic()
    newcomer = scenario["users"][0] | {"name": "new"}
    bigger = scenario | {"users": [newcomer, *scenario["users"]], "frames": 300}
    first = netsim.run(scenario, alone, 300).packets
    second = netsim.run(bigger, crowded).packets.query("user != 'new'").reset_index(drop=True)
    third = netsim.run(scenario, "sca", 300).packets
    for other in (second, third):
        pd.testing.assert_frame_equal(
            *(each[["user", "arrival_s", "bits"]] for each in (first, other))
        )
    for key in alone.gains.keys() & crowded.gains.keys():
        assert np.array_equal(alone.gains[key], crowded.gains[key])


def test_a_deep_backlog_survives_the_growth_of_the_packet_ring(one_user, even_power):
    traffic = {"kind": "periodic", "period_ms": "6/140"}  # ten packets a frame, one served
    scenario = one_user(snr_db=60, bits=10, deadline_ms=1e5, queue_packets=10**6, traffic=traffic)
    packets = netsim.run(scenario, even_power(most_bits=10), 5000).packets
    assert list(packets["outcome"]) == ["delivered"] * 5000 + ["pending"] * 45_000
    assert np.allclose(packets["first_sent_s"][:5000], np.arange(5000) * 6 / 14e3)
