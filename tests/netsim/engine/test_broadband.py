"""Full-buffer users beside URLLC, against closed forms and against the cell without them."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import netsim

SLOT_S = 1e-3 / 14
SNR = 10.0
WAYS = {
    "dynamic": {},
    "slice": {"sharing": "slice"},
    "puncturing": {"sharing": "puncturing"},
    "blind": {"sharing": "puncturing", "preemption_indication": False},
}
NR = {
    "cell": {"subcarriers": 96, "grant_subcarriers": 12, "slots_per_frame": 7},
    "link": {"code": "nr"},
    "control": {"model": "ideal"},
}


def video(**keys):
    return {"name": "video", "snr_db": 10, "traffic": {"kind": "full_buffer"}} | keys


def control(slots=7, **keys):
    """With a packet on every tick."""
    period = {"kind": "periodic", "period_ms": f"{slots}/14"}
    user = {"name": "control", "snr_db": 20, "bits": 100, "error_target": 1e-5, "traffic": period}
    return user | {"deadline_ms": f"{slots}/14"} | keys


def steady(*users, slots=7, **tables):
    cell = {"subcarriers": 40, "slots_per_frame": slots}
    return {"cell": cell, "channel": {"fading": "none"}, "users": list(users)} | tables


def rows(scenario, scheduler="sca", frames=200, **arguments):
    return netsim.run(scenario, scheduler, frames, **arguments).summary.set_index("user")


def psi(snr, uses, error=0.1):
    spread = np.sqrt(uses * (1 - (1 + snr) ** -2.0)) * np.log2(np.e)
    return int(uses * np.log2(1 + snr) - norm.isf(error) * spread)


def assert_goodput(row, bits, bler, block_s, blocks):
    """Every block has these bits and this error, so the decoded ones are a binomial count."""
    assert row["broadband_bler"] == pytest.approx(bler, rel=1e-5, abs=1e-12)
    decoded = row["goodput_bps"] * block_s * blocks / bits
    assert decoded == pytest.approx(round(decoded), abs=1e-6)
    assert abs(decoded - blocks * (1 - bler)) <= 4 * np.sqrt(blocks * bler * (1 - bler)) + 1e-6


class Takes:
    """So many subcarriers for the first user, each at a multiple of the even power."""

    def __init__(self, subcarriers, factor=1.0):
        self.subcarriers, self.factor = subcarriers, factor

    def schedule(self, frame):
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[: self.subcarriers] = 0
        power_w = (owner == 0) * self.factor * frame.power_w / owner.size
        return netsim.Allocation(owner, power_w, frame.bits)


UNTRIMMED = {"urllc_margin_db": 200, "outer_loop": False}


def test_goodput_alone_is_the_normal_approximation(error):
    summary = rows(steady(video()), frames=4000)
    bits = psi(SNR, 280)
    assert_goodput(summary.loc["video"], bits, error(SNR, 280, bits), 7 * SLOT_S, 4000)
    assert summary["power_w"].tolist() == pytest.approx([10**-0.3] * 2)
    assert summary["verdict"].tolist() == ["none"] * 2


def test_the_goodput_interval_holds_the_truth(error):
    bits = psi(SNR, 280)
    truth = bits * (1 - error(SNR, 280, bits)) / (7 * SLOT_S)
    found = [rows(steady(video()), frames=512, seed=seed).loc["cell"] for seed in range(30)]
    held = sum(row["broadband_low_bps"] <= truth <= row["broadband_high_bps"] for row in found)
    assert held >= 25  # fewer has a chance of 0.3%
    widths = [row["broadband_high_bps"] / row["broadband_bps"] - 1 for row in found]
    assert np.mean(widths) == pytest.approx(2 * np.sqrt(0.1 / 0.9 / 512), rel=0.15)


def test_with_the_nr_code_it_takes_the_highest_mcs_that_meets_its_target():
    summary = rows(steady(video()) | NR | {"broadband": {"mcs_table": 2}}, frames=500)
    orders = [2] * 5 + [4] * 6 + [6] * 9 + [8] * 8
    sizes = [netsim.transport_block_bits(mcs, 8, 7, table=2) for mcs in range(28)]
    blers = [
        netsim.ldpc_block_error(np.full(576, SNR), bits + 16, order)
        for bits, order in zip(sizes, orders, strict=True)
    ]
    mcs = max(mcs for mcs, bler in enumerate(blers) if bler <= 0.1)
    assert_goodput(summary.loc["video"], sizes[mcs], blers[mcs], 7 * SLOT_S, 500)


@pytest.mark.parametrize(("factor", "snr"), [(0.5, SNR), (1, SNR), (2.5, SNR / 2)])
def test_dynamic_sharing_takes_the_elements_and_power_that_are_left(error, factor, snr):
    scenario = steady(control(), video(), broadband=UNTRIMMED)
    summary = rows(scenario, Takes(10, factor), 1000)
    bits = psi(snr, 210)
    assert_goodput(summary.loc["video"], bits, error(snr, 210, bits), 7 * SLOT_S, 1000)
    assert summary["power_w"].iloc[:2].sum() == pytest.approx(summary["power_w"]["cell"])
    assert summary["power_w"]["cell"] <= 10**-0.3 * (1 + 1e-9)


@pytest.mark.parametrize("scheduler", ["equal-power", "edf", Takes(40)])
def test_urllc_keeps_the_fewest_elements_that_meet_its_target(error, scheduler):
    result = netsim.run(steady(control(), video()), scheduler, 300)
    least = next(uses for uses in range(1, 280) if error(100, uses, 100) <= 1e-5)
    assert result.packets["block_error"].tolist() == pytest.approx([error(100, least, 100)] * 300)
    bits = psi(SNR, 280 - least)
    row = result.summary.iloc[1]
    assert_goodput(row, bits, error(SNR, 280 - least, bits), 7 * SLOT_S, 300)


def test_a_margin_is_kept_in_snr(error):
    result = netsim.run(steady(control(), video(), broadband={"urllc_margin_db": 10}), Takes(40), 5)
    least = next(uses for uses in range(1, 280) if error(10, uses, 100) <= 1e-5)
    assert result.packets["block_error"][0] == pytest.approx(
        error(100, least, 100), abs=0, rel=1e-6
    )


def test_a_slice_is_fixed_and_urllc_has_the_rest(error, even_power):
    scenario = steady(control(snr_db=0, bits=150), video(), broadband=WAYS["slice"])
    result = netsim.run(scenario, even_power(), 1000, overrides={"broadband.slice_share": 0.25})
    bits = psi(SNR, 70)
    assert_goodput(result.summary.iloc[1], bits, error(SNR, 70, bits), 7 * SLOT_S, 1000)
    assert result.packets["block_error"][0] == pytest.approx(error(1, 210, 150))
    assert result.tables["grids"]["subcarrier"].max() == 29


@pytest.mark.parametrize("slots", [2, 6, 7, 28])
def test_with_an_indication_punctured_elements_are_erased(error, slots):
    """Grants last 14 slots, whatever a frame does."""
    settings = WAYS["puncturing"] | UNTRIMMED
    scenario = steady(control(slots), video(error_target=1e-3), slots=slots, broadband=settings)
    row = rows(scenario, Takes(2), 14 * 300 // slots).loc["video"]
    bits = psi(SNR, 560, 1e-3)
    bler = error(SNR, 532, bits)
    assert 0.05 < bler < 0.95
    assert_goodput(row, bits, bler, 14 * SLOT_S, 300)
    assert row["punctured_share"] == pytest.approx(0.05)


def test_with_the_nr_code_an_erasure_is_an_element_of_no_snr():
    scenario = steady(control(), video(snr_db=0, error_target=1e-6)) | NR
    scenario["cell"] = NR["cell"] | {"subcarriers": 192}
    scenario["broadband"] = WAYS["puncturing"] | UNTRIMMED
    row = rows(scenario, Takes(1), 200).loc["video"]
    snr = np.ones(16 * 144)
    sizes = [netsim.transport_block_bits(mcs, 16, 14, overhead_res=24) for mcs in range(15)]
    bits = max(own for own in sizes if netsim.ldpc_block_error(snr, own + 16, 2) <= 1e-6)
    snr[:144] = 0
    assert_goodput(row, bits, netsim.ldpc_block_error(snr, bits + 16, 2), 14 * SLOT_S, 100)


def test_without_an_indication_it_has_the_gmi_of_nearest_neighbour_decoding(error):
    """The GMI is found from its definition, as the best over s of a mean information density."""
    snr, share, urllc_snr = 1.0, 1 / 40, 0.5
    distance = 1 + share * (snr + urllc_snr)  # E|y - x|^2
    energy = 1 + (1 - share) * snr + share * urllc_snr

    def nats(s, gain):
        apart = distance - 2 * (gain - 1) * (1 - share) * snr + (gain**2 - 1) * snr
        return np.log1p(s * gain**2 * snr) - s * apart + s * energy / (1 + s * gain**2 * snr)

    def best(function):
        return -minimize_scalar(lambda x: -function(x), bounds=(0.1, 3), method="bounded").fun

    sinr = np.expm1(best(lambda gain: best(lambda s: nats(s, gain))))
    user = video(snr_db=0, error_target=1e-3)
    scenario = steady(control(bits=10), user, broadband=WAYS["blind"] | UNTRIMMED)
    row = rows(scenario, Takes(1, 0.5), 1000).loc["video"]
    bits = psi(snr, 560, 1e-3)
    assert_goodput(row, bits, error(sinr, 560, bits), 14 * SLOT_S, 500)
    assert row["broadband_bler"] > 3 * error(snr, 546, bits)


def test_nothing_is_sent_outside_the_downlink(error):
    scenario = steady(video(error_target=1e-9), broadband=WAYS["puncturing"] | UNTRIMMED)
    scenario["cell"] |= {"tdd": "DSU", "reference_slots": 1}
    bits = psi(SNR, 40 * 12, 1e-9) + psi(SNR, 40 * 8, 1e-9)
    assert rows(scenario, frames=60)["goodput_bps"]["video"] == pytest.approx(bits / (42 * SLOT_S))


@pytest.mark.parametrize("users", [1, 3])
def test_the_outer_loop_finds_the_rate_with_the_most_goodput(error, users):
    settings = WAYS["puncturing"] | {"urllc_margin_db": 200}
    scenario = steady(control(), video(count=users), broadband=settings, warmup_frames=20)
    rates = psi(SNR, 560) * np.arange(1, 33) // 32
    bits = rates[np.argmax(rates * (1 - np.maximum(error(SNR, 448, rates), 0.1)))]
    row = rows(scenario, Takes(8), 400).loc["cell"].copy()
    row["goodput_bps"] = row["broadband_bps"]
    assert_goodput(row, bits, error(SNR, 448, bits), 14 * SLOT_S, 200)


def test_with_the_nr_code_the_outer_loop_steps_down_to_an_mcs_that_decodes():
    scenario = steady(control(), video(), warmup_frames=20) | NR
    scenario["broadband"] = WAYS["puncturing"] | {"urllc_margin_db": 200}
    left = np.where(np.arange(8 * 144) < 2 * 144, 0, SNR)
    orders = [2] * 15 + [4] * 6 + [6] * 8  # TS 38.214 table 5.1.3.1-3
    sizes = np.array([netsim.transport_block_bits(mcs, 8, 14, 3, 24) for mcs in range(29)])
    blers = np.array(
        [netsim.ldpc_block_error(left, b + 16, m) for b, m in zip(sizes, orders, strict=True)]
    )
    best = np.argmax(sizes * (1 - np.maximum(blers, 0.1)))
    row = rows(scenario, Takes(2), 400).loc["video"]
    assert_goodput(row, sizes[best], blers[best], 14 * SLOT_S, 200)


def test_the_outer_loop_leaves_blocks_alone_that_meet_their_target(error):
    row = rows(steady(video(), broadband=WAYS["puncturing"]), frames=2000).loc["video"]
    assert_goodput(row, psi(SNR, 560), error(SNR, 560, psi(SNR, 560)), 14 * SLOT_S, 1000)


def test_time_is_shared_by_weight_and_fairness_is_jains():
    users = video(error_target=1e-9, weight=3), video(name="far", snr_db=0, error_target=1e-9)
    summary = rows(steady(*users, warmup_frames=500), frames=2000)
    expected = np.array([0.75 * psi(SNR, 280, 1e-9), 0.25 * psi(1, 280, 1e-9)]) / (7 * SLOT_S)
    assert summary["goodput_bps"].tolist() == pytest.approx([*expected, expected.sum()], rel=0.03)
    jain = expected.sum() ** 2 / (2 * (expected**2).sum())
    assert summary["fairness"]["cell"] == pytest.approx(jain, rel=0.01)


def test_proportional_fairness_gains_from_the_users_diversity():
    """Each subcarrier goes to the best of four, whose gain is the largest of four exponentials."""
    scenario = steady(video(count=4), channel={}, warmup_frames=300)
    scenario["cell"] = {"subcarriers": 400, "slots_per_frame": 14}
    best = SNR * np.random.default_rng(0).exponential(size=(4, 400_000)).max(axis=0)
    bits = 4 * (1400 * np.log2(1 + best).mean() - norm.isf(0.1) * np.log2(np.e) * np.sqrt(1400))
    goodput_bps = rows(scenario, frames=1000)["goodput_bps"]["cell"]
    assert goodput_bps == pytest.approx(0.9 * bits / (14 * SLOT_S), rel=4 * np.sqrt(0.11 / 4000))


def test_an_interferer_lowers_the_sinr(error):
    channel = {"fading": "none", "interference": {"inr_db": 0, "load": 1}}
    scenario = steady(video(), channel=channel, broadband={"outer_loop": False})
    bits = psi(SNR / 2, 280)
    assert_goodput(rows(scenario).loc["video"], bits, error(5, 280, bits), 7 * SLOT_S, 200)


def crowded(rng, nr):
    """Poisson packets that at times take several frames, and at times expire."""
    user = {
        "name": "u",
        "count": 3,
        "snr_db": rng.uniform(0, 8),
        "bits": {"kind": "uniform", "min": 40, "max": 600},
        "deadline_ms": rng.uniform(0.5, 1.5),
        "error_target": 1e-7,
        "traffic": {"kind": "poisson", "rate_hz": 600},
    }
    scenario = {"cell": {"subcarriers": 48}, "link": {}, "seed": int(rng.integers(1000))}
    scenario |= NR | {"channel": {"coherence_subcarriers": 12}} if nr else {}
    harq = {"max_transmissions": 2} if rng.random() < 0.5 else {}
    return scenario | {"users": [user], "link": scenario["link"] | harq}


@pytest.mark.parametrize("way", ["dynamic", "puncturing"])
@pytest.mark.parametrize("nr", [False, True])
@pytest.mark.parametrize("scheduler", ["sca", "max-reliability", "round-robin"])
def test_broadband_expires_no_packet_and_every_block_keeps_its_target(way, nr, scheduler):
    alone = crowded(np.random.default_rng([len(way), len(scheduler), nr]), nr)
    shared = alone | {"users": [video(count=2), *alone["users"]], "broadband": WAYS[way]}
    before, after = (netsim.run(own, scheduler, 800) for own in (alone, shared))
    same = ["user", "arrival_s", "bits", "outcome", "first_sent_s", "transmissions"]
    pd.testing.assert_frame_equal(before.packets[same], after.packets[same])
    assert {"expired", "delivered"} <= set(after.packets["outcome"])
    assert 1e-9 < after.packets["block_error"].max() <= 1e-7 * (1 + 1e-6)
    counted = ["packets", "expired", "loss", "loss_high", "verdict", "deadline_s"]
    assert after.summary.iloc[-1][counted].equals(before.summary.iloc[-1][counted])
    assert after.summary["goodput_bps"][:2].min() > 0


@pytest.mark.parametrize(
    "tables",
    [
        {"link": {"max_transmissions": 2, "first_error_target": 0.3}},
        {"scheduler": {"sca": {"outer_loop": {}}}},
    ],
)
def test_cutting_adds_no_failures_where_they_are_fed_back(tables):
    users = control(deadline_ms=3, error_target=0.1), video()
    result = netsim.run(steady(*users, **tables), "sca", 20)
    assert 1e-9 < result.packets["block_error"].max() <= 1e-6


def test_with_inexact_csi_blocks_are_cut_only_on_request():
    channel = {"doppler_hz": 50, "knowledge": {"delay_ms": 1}}
    alone = netsim.run(steady(control(), channel=channel), "max-reliability", 50)
    scenario = steady(control(), video(), channel=channel)
    with pytest.warns(UserWarning, match="set broadband.urllc_margin_db"):
        whole = netsim.run(scenario, "max-reliability", 50)
    pd.testing.assert_frame_equal(whole.packets, alone.packets)
    cut = rows(scenario, "max-reliability", 50, overrides={"broadband.urllc_margin_db": 6})
    assert cut["goodput_bps"]["video"] > 1e6 + whole.summary["goodput_bps"][1]


def test_priorities_are_strict():
    users = control(), control(name="late", priority=5), video(priority=3), video(name="last")
    with pytest.warns(UserWarning, match="is never served") as told:
        summary = rows(steady(*users))
    assert len(told) == 2
    assert summary["delivered"].tolist()[:2] == [200, 0]
    assert summary["goodput_bps"]["video"] > summary["goodput_bps"]["last"] == 0


@pytest.mark.parametrize("way", ["dynamic", "slice"])
def test_cutting_does_not_hide_an_illegal_answer(way, tmp_path):
    scenario = steady(control(), video(), broadband=WAYS[way])
    with pytest.raises(netsim.PluginError, match="over the power budget"):
        netsim.run(scenario, Takes(40, 1.5), 5, out=tmp_path)
    frame = netsim.load_frame(next(tmp_path.rglob("*.npz")))
    assert frame.gains.shape == (1, 20 if way == "slice" else 40)


@pytest.mark.parametrize("way", ["dynamic", "slice"])
def test_an_estimate_sees_the_blocks_as_they_are_sent(error, even_power, way):
    scenario = steady(control(snr_db=0, bits=75), video(), broadband=WAYS[way])
    least = next(uses for uses in range(1, 280) if error(1, uses, 75) <= 1e-5)
    truth = error(1, 140 if way == "slice" else least, 75)
    estimate = netsim.estimate_loss(scenario, even_power(), budget_s=3)
    tagged = estimate.typical.packets.query("is_tagged")
    assert tagged["error_probability"].item() == pytest.approx(truth, rel=0.01)
    assert 0.85 * truth < estimate.low < truth < estimate.high < 1.15 * truth
    assert estimate.summary["verdict"][1] == "none"


def test_each_site_of_a_hall_serves_its_own(error):
    layout = {"hall_m": [100, 50], "sites": [2, 1], "neighbour_load": 0}
    users = control(snr_db=None, position_m=[20, 25]), video(snr_db=None, position_m=[80, 25])
    scenario = steady(*users, layout=layout)
    scenario["cell"]["power_dbm"] = -30
    loss_db = netsim.drop_users(scenario)["coupling_loss_db"][1]
    snr = 10 ** ((-30 - loss_db + 174) / 10) / 280 / 15e3
    bits = psi(snr, 280)
    assert_goodput(rows(scenario).loc["video"], bits, error(snr, 280, bits), 7 * SLOT_S, 200)


def test_a_hall_is_coupled_by_default_unless_it_has_full_buffers():
    def run(*users, **load):
        return netsim.run(steady(*users, layout={"sites": [2, 1]} | load), "edf", 20)

    assert run(control()).manifest["scenario"]["layout"]["neighbour_load"] == "coupled"
    unstated, stated = run(control(), video()), run(control(), video(), neighbour_load=1)
    assert unstated.manifest["scenario"] == stated.manifest["scenario"]
    assert unstated.summary.equals(stated.summary)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"broadband": {"sharing": "puncture"}}, "did you mean 'puncturing'"),
        ({"broadband": {"sharing": "slice", "slice_share": 0.999}}, "leaves one side with none"),
        ({"broadband": {"mcs_table": 2}}, 'needs link.code = "nr"'),
        ({"layout": {"neighbour_load": "coupled"}}, "set it to 1"),
        ({"users": [video(traffic=[{"kind": "full_buffer"}])]}, "a .*table of its own"),
        ({"users": [control(deadline_ms=0)]}, "shorter than one slot"),
    ],
)
def test_bad_settings_name_their_fix(changes, words):
    with pytest.raises(netsim.ScenarioError, match=words):
        netsim.run(steady(control(), video()) | changes, "sca", 1)


def test_an_audit_is_refused():
    with pytest.raises(netsim.ScenarioError, match="without its full buffers"):
        netsim.run(steady(control(), video()), "sca", 1, audit=1)


def test_what_is_set_for_all_packets_leaves_a_full_buffer_alone():
    scenario = steady(control(), video(Traffic={"Kind": "Full-Buffer"}, bits=5, deadline_ms=1e-9))
    del scenario["users"][1]["traffic"]
    keys = {"traffic.period_ms": 2, "error_target": 1e-3, "priority": 0, "snr_db": 7, "bits": 9}
    overrides = {f"users.{key}": value for key, value in keys.items()}
    manifest = netsim.run(scenario, "sca", 4, overrides=overrides).manifest
    urllc, broadband = manifest["scenario"]["users"]
    assert (urllc["error_target"], urllc["traffic"]["period_ms"], urllc["bits"]) == (1e-3, 2, 9)
    assert (broadband["error_target"], broadband["snr_db"], broadband["bits"]) == (0.1, 7, None)
    assert netsim.run(manifest["scenario"]).manifest["scenario"] == manifest["scenario"]
