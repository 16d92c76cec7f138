"""The PDCCH and the HARQ feedback, against closed forms and timelines worked by hand."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate

import netsim
from netsim.engine.cell import Cell
from netsim.engine.core import observe
from netsim.scenario.loading import load_scenario
from schedulers.jit import filled
from schedulers.link.sinr import SINR
from schedulers.phy.blocklength import q_function
from schedulers.phy.polar import pdcch_margin
from schedulers.phy.pucch import feedback_errors

SLOT_MS = 1 / 14
CAUSES = ["undecoded", "missed_grant", "misread_feedback"]
RES = 72 * 6  # of a frame of seven symbols, after the PDCCH's


@pytest.fixture
def cell(one_user):
    """Six resource blocks, so one CCE. A packet has time for two tries before the next comes."""

    def build(control, tries=2, prbs=6, **user):
        traffic = {"kind": "periodic", "period_ms": 2}
        user = {"snr_db": 0, "deadline_ms": 1.5, "traffic": traffic} | user
        link = {"max_transmissions": tries, "decode": "end_of_block"}
        return one_user(12 * prbs, 7, link=link, **user) | {"control": control}

    return build


def expected_loss(scenario, scheduler, frames):
    """From the chances that the engine draws against, so that it needs no long count."""
    cell = Cell(load_scenario(scenario, {"frames": frames}), scheduler, "test")
    while observe(cell.state, cell.inputs):
        cell.base_station.serve(cell.state, cell.inputs)
    return cell.state.users["expected_losses"][0] / cell.state.users["arrived_packets"][0]


def two_tries(first, both, pdcch_error, nack_to_ack, dtx_to_ack):
    """The chance of each of CAUSES, from the BLERs of one transmission and of both."""
    heard = 1 - pdcch_error
    after_silence, after_nack = pdcch_error * (1 - dtx_to_ack), heard * (1 - nack_to_ack)
    return [
        heard * (after_silence * first + after_nack * both),
        pdcch_error * (after_silence + after_nack * first),
        pdcch_error * dtx_to_ack + heard * first * nack_to_ack,
    ]


def test_counted_losses_have_the_causes_of_the_closed_form(cell, even_power, error, assert_share):
    control = {"pdcch_error": 0.2, "nack_to_ack": 0.1, "dtx_to_ack": 0.3}
    result = netsim.run(cell(control, bits=420), even_power(), 40_000)
    chances = two_tries(error(1, RES, 420), error(1, 2 * RES, 420), **control)
    assert min(chances) > 0.02
    for cause, chance in zip(CAUSES, chances, strict=True):
        assert_share(result.packets["cause"] == cause, chance)
    assert_share(result.packets["outcome"] == "undecoded", sum(chances))


@pytest.mark.parametrize(
    ("bits", "control"),
    [
        (100, {"pdcch_error": 1e-5, "nack_to_ack": 1e-3, "dtx_to_ack": 1e-2}),
        (335, {"pdcch_error": 0, "nack_to_ack": 1e-3, "dtx_to_ack": 1e-2}),
        (340, {"pdcch_error": 2e-4, "nack_to_ack": 2e-4, "dtx_to_ack": 2e-4}),
    ],
)
def test_an_estimate_has_them_near_1e_7(cell, even_power, error, bits, control):
    chances = two_tries(error(1, RES, bits), error(1, 2 * RES, bits), **control)
    assert 5e-8 < sum(chances) < 5e-7
    scenario = cell(control, bits=bits, loss_target=sum(chances))
    estimate = netsim.estimate_loss(scenario, even_power(), budget_s=6, workers=1)
    row = estimate.summary.iloc[0]
    assert row["loss_high"] < 1.5 * row["loss_low"]
    assert row["loss"] == pytest.approx(sum(chances), abs=row["loss_high"] - row["loss_low"])
    found = estimate.causes.query("user == 'u'").set_index("cause")["loss"][CAUSES]
    assert found.tolist() == pytest.approx(chances, abs=0.15 * sum(chances))


def test_one_try_is_lost_to_either_channel(cell, even_power, error, assert_share):
    packets = netsim.run(cell({"pdcch_error": 0.1}, 1, bits=420), even_power(), 20_000).packets
    assert_share(packets["cause"] == "missed_grant", 0.1)
    assert_share(packets["cause"] == "undecoded", 0.9 * error(1, RES, 420))


def test_a_missed_ack_costs_a_retransmission_and_no_packet(cell, even_power, assert_share):
    class Listener(even_power):
        tries = heard_acks = 0

        def on_feedback(self, feedback):
            self.tries += 1
            self.heard_acks += feedback.decoded[0]

    listener = Listener()
    packets = netsim.run(cell({"pdcch_error": 0, "missed_ack": 0.25}), listener, 8000).packets
    assert packets["latency_s"].tolist() == pytest.approx([0.5e-3] * 2000)
    assert_share(np.arange(2000) < listener.tries - 2000, 0.25)
    assert_share(np.arange(listener.tries) < listener.heard_acks, 0.75)


def test_the_base_station_is_not_told_what_the_receiver_holds(cell, even_power):
    class Spy(even_power):
        def schedule(self, frame):
            held.extend(frame.accumulated_bits[frame.transmissions > 0])
            return super().schedule(frame)

    for control, most in [({"pdcch_error": 0}, 0), ({"model": "ideal"}, 72 * 7)]:
        held = []
        netsim.run(cell(control, bits=600), Spy(), 8)
        assert held == pytest.approx([most] * 2)


@pytest.mark.parametrize("name", ["edf", "sca", "max-reliability"])
@pytest.mark.parametrize("code", ["ideal", "nr"])
def test_a_block_that_fills_the_band_is_still_sent_again(cell, name, code):
    """No retransmission could reach the final target alone."""
    scenario = cell({"pdcch_error": 0, "nack_to_ack": 0}, bits=100, error_target=1e-7, snr_db=8)
    scenario["link"] |= {"code": code, "first_error_target": 0.4, "surplus": "best_effort"}
    packets = netsim.run(scenario | {"channel": {"coherence_subcarriers": 72}}, name, 4000).packets
    assert (packets["retransmission_s"] > 0).sum() > 10
    dropped = packets.query("outcome == 'undecoded' and transmissions == 1")
    assert len(dropped) < 0.1 * (packets["retransmission_s"] > 0).sum()  # in the deepest fades


# The link models


@pytest.mark.parametrize(
    ("level", "snr_db"), [(1, 3.85), (2, -0.12), (4, -3.49), (8, -6.54), (16, -9.62)]
)
def test_grants_are_missed_once_in_1000_at_the_published_snrs(cell, even_power, level, snr_db):
    """R. G. Maunder's results for a list decoder. Half a dB more or less must straddle them."""
    missed = []
    for change_db in (-0.5, 0.5):
        scenario = cell({}, 1, prbs=6 * level, snr_db=snr_db + change_db, bits=8)
        missed.append(expected_loss(scenario, even_power(), 4))
    assert missed[0] > 1e-3 > missed[1] > 0


def faded_pdcch(mean_snr):
    """The chance of missing one CCE in flat Rayleigh fading."""

    def missed(snr):
        bler = q_function(pdcch_margin(filled(SINR, 1, sinr=snr), 1, 1))
        return bler * np.exp(-snr / mean_snr) / mean_snr

    return integrate.quad(missed, 0, 40, points=[1, 2, 3], epsabs=0, epsrel=1e-3)[0]


@pytest.fixture
def unseen_fades(cell):
    """Flat fades, of which the reports know nothing. The block is far stronger than its grant."""

    def build(snr_db):
        channel = {"coherence_subcarriers": 72, "independent_frames": True}
        channel["knowledge"] = {"delay_ms": 0.5}
        return cell({}, 1, snr_db=snr_db, bits=8) | {"channel": channel}

    return build


def test_grants_are_missed_on_the_true_channel(unseen_fades, even_power, assert_share):
    packets = netsim.run(unseen_fades(12), even_power(), 40_000).packets
    assert_share(packets["cause"] == "missed_grant", faded_pdcch(10**1.2))


def test_an_estimate_finds_those_fades_at_1e_7(unseen_fades, even_power):
    truth = faded_pdcch(1e7)
    scenario = unseen_fades(70)
    scenario["users"][0]["loss_target"] = truth
    row = netsim.estimate_loss(scenario, even_power(), budget_s=8, workers=1).summary.iloc[0]
    assert row["loss_high"] < 1.6 * row["loss_low"]
    assert row["loss"] == pytest.approx(truth, abs=row["loss_high"] - row["loss_low"])


@pytest.mark.parametrize("uplink_snr_db", [-8, -3])
def test_feedback_is_misread_as_its_uplink_snr_says(cell, even_power, assert_share, uplink_snr_db):
    """Every grant is missed. A device puts 23 dBm on 12 subcarriers, and the cell its own on 72."""
    scenario = cell({"pdcch_error": 1})
    scenario["cell"]["tx_power_dbm"] = 23 + 10 * np.log10(6) - uplink_snr_db
    result = netsim.run(scenario, even_power(), 40_000)
    errors = feedback_errors(10 ** (uplink_snr_db / 10), 1, np.inf)
    assert_share(result.packets["cause"] == "misread_feedback", errors.dtx_to_ack)


def test_feedback_meets_nrs_limits_and_improves_with_the_snr(cell, even_power):
    """The run ends after a first try that fails, so its loss is that of a misread NACK."""
    losses = []
    for uplink_snr_db in (9.5, 15, 20):
        scenario = cell({"pdcch_error": 0}, bits=20_000, snr_db=7) | {"channel": {}}
        scenario["cell"] |= {"tx_power_dbm": 30 + 10 * np.log10(6) - uplink_snr_db, "antennas": 2}
        losses.append(expected_loss(scenario, even_power(), 1))
    assert 1e-3 > losses[0] > 10 * losses[1] > 100 * losses[2] > 0


# Room on the PDCCH


def crowd(count, symbols=1, snr_db=30, **user):
    """Packets that all come at once, on 24 resource blocks: four CCEs in each symbol."""
    traffic = {"kind": "periodic", "period_ms": 10}
    keys = {"name": "u", "count": count, "bytes": 4, "deadline_ms": 8, "error_target": 1e-5}
    return {
        "link": {"code": "nr"},
        "control": {"symbols": symbols},
        "channel": {"fading": "none"},
        "users": [keys | {"snr_db": snr_db, "traffic": traffic} | user],
    }


class Everybody:
    """Gives each user one resource block, whatever room the PDCCH has."""

    def schedule(self, frame):
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[: len(frame.bits)] = np.arange(len(frame.bits))[:, None]
        return netsim.Allocation(owner, (owner >= 0) * frame.power_w / owner.size, frame.bits)


@pytest.mark.parametrize("scheduler", ["edf", "max-reliability", "sca", Everybody])
@pytest.mark.parametrize(("symbols", "snr_db", "served"), [(1, 30, 4), (2, 30, 8), (2, 3.5, 4)])
def test_a_frame_serves_as_many_as_its_cces_allow(scheduler, symbols, snr_db, served):
    """At 3.5 dB one CCE is missed once in 200 times, and two are enough."""
    scenario = crowd(16, symbols, snr_db, deadline_ms=16 / served / 2, bytes=1)
    result = netsim.run(scenario, scheduler, 20)
    frames = np.rint(result.packets["first_sent_s"] / 0.5e-3).astype(int)
    assert np.bincount(frames).tolist() == [served] * (16 // served)
    assert result.packets["blocked_s"].tolist() == pytest.approx((frames * 0.5e-3).tolist())
    assert result.summary["control_utilisation"].iloc[-1] == pytest.approx(16 / served / 20)


def test_those_who_find_no_room_in_time_are_lost_to_blocking():
    row = netsim.run(crowd(16, deadline_ms=1), "edf", 20).summary.iloc[-1]
    assert (row["delivered"], row["expired"], row["blocked"]) == (8, 8, 8)


def test_spare_cces_first_lift_grants_off_a_single_cce():
    """The weaker user would gain less from four than the others do from two."""
    scenario = crowd(2, symbols=2, snr_db=26)
    scenario["users"] += crowd(1, snr_db=20, name="weak")["users"] + crowd(1, name="v")["users"]
    cell = Cell(load_scenario(scenario), Everybody(), "test")
    observe(cell.state, cell.inputs)
    cell.base_station.decide(cell.state)
    assert cell.state.offer.grants.rows["level"][:4].tolist() == [2, 2, 2, 2]


def test_a_pdcch_of_no_symbols_sets_no_limit():
    result = netsim.run(crowd(16, symbols=0), Everybody, 20)
    assert (result.packets["first_sent_s"] == 0).all()
    assert np.isnan(result.summary["control_utilisation"]).all()


# Timelines


@pytest.mark.parametrize(
    ("keys", "retry_slot"),
    [
        ({"link.capability": 1}, 21),  # 7 + 8 + 1 for the feedback, and 1 for a grant of 6
        ({"link.capability": 2}, 14),  # 7 + 3 + 1
        ({"link.capability": 2, "link.base_station_delay_ms": 3 * SLOT_MS}, 14),
        ({"link.capability": 2, "link.base_station_delay_ms": 4 * SLOT_MS}, 21),
        ({"link.capability": 2, "cell.tdd": "DSU"}, 42),
        ({}, 14),  # no device is quicker than capability 2
        ({"control.model": "ideal"}, 7),
    ],
)
def test_feedback_takes_its_processing_and_its_symbol(even_power, keys, retry_slot):
    class WeakAtFirst(even_power):
        def schedule(self, frame):
            ticks.append(frame.index * 7)
            share = 1 if frame.transmissions[0] else 0.25
            return super().schedule(dataclasses.replace(frame, power_w=share * frame.power_w))

    ticks = []
    traffic = {"kind": "periodic", "period_ms": 42, "offset_ms": 2.6}
    scenario = crowd(1, snr_db=6, bytes=200, traffic=traffic)
    keys = keys | {"link.max_transmissions": 2, "control.pdcch_error": 0}
    netsim.run(scenario, WeakAtFirst(), 20, overrides=keys)
    assert ticks == [42, 42 + retry_slot]


@pytest.mark.parametrize(("symbols", "added"), [(2, 3), (3, 3), (4, 3), (5, 2), (6, 1), (7, 0)])
@pytest.mark.parametrize("capability", [1, 2])
def test_a_short_grant_adds_to_n1_at_capability_1(even_power, symbols, added, capability):
    keys = {"link.capability": capability, "cell.slots_per_frame": 14}
    scenario = crowd(1, max_slots=1 + symbols)
    latency_s = netsim.run(scenario, even_power(), 2, overrides=keys).packets["latency_s"][0]
    processing = 8 + added if capability == 1 else 3
    assert latency_s == pytest.approx((1 + symbols + processing) * SLOT_MS / 1e3)
