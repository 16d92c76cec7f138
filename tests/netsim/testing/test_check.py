import dataclasses
import re
import tempfile
import threading

import numpy as np
import pytest

import netsim
from netsim.scenario.loading import load_scenario
from netsim.testing.cases import RUN, cases
from netsim.testing.check import examine, explain
from netsim.testing.trials import try_frame, try_run
from schedulers import BUILT_INS

CASES = {case.name: case for case in cases()}
NR_NOTES = {"fitted to NR's grants", "overfills the PDCCH"}


@pytest.fixture(autouse=True)
def saved_frames_go_to_tmp_path(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.mark.parametrize("name", [name for name in BUILT_INS if "cvxpy" not in name])
@pytest.mark.slow
def test_built_ins_pass_but_for_shannons_error_targets(name):
    report = examine(name, {}, cases())
    misses = ["missed error target", "ignores mcs_table"]
    assert list(report.findings) == (misses if name == "shannon" else [])


@pytest.mark.parametrize("name", [name for name in BUILT_INS if "cvxpy" in name])
def test_cvxpy_built_ins_on_a_few_frames(name):
    few = [CASES[key] for key in ("some of the users", "zero gains", "a retransmission")]
    report = examine(name, {}, few, run=False)
    assert list(report.findings) == (["missed error target"] if "shannon" in name else [])


def test_the_table_measures_what_it_says():
    table = netsim.check_scheduler("sca").set_index("case")
    assert set(table["result"]) == {"ok"}
    assert (table["time_s"] > 0).all()
    assert table["error_ratio"].max() <= 1.001
    paper, dead = table.loc["the paper's frame, 35 dBm"], table.loc["zero gains"]
    assert paper["sent_share"] == 1
    assert 0 <= paper["gap"] < 0.005
    assert dead["infeasible"]
    assert dead["sent_share"] == pytest.approx(2 / 3)
    assert np.isnan(dead["gap"])
    assert table.loc["a lost packet at the head", "sent_share"] == pytest.approx(64 / 5064)


def test_the_run_is_as_awkward_as_it_should_be():
    trial = try_run(netsim.get_scheduler("edf"), load_scenario(RUN), "edf")
    frames = [frame for frame, _ in trial.answers]
    assert {len(frame.bits) for frame in frames} == {1, 2, 3}
    assert any(frame.transmissions.any() for frame in frames)


def test_a_discard_is_followed_by_the_frame_without_the_packet():
    trial = try_frame(netsim.get_scheduler("edf"), CASES["a lost packet at the head"].frame)
    ((frame, allocation),) = trial.answers
    assert trial.discarded_packets == 1
    assert frame.deadline_slots.tolist() == [4, 4]
    assert frame.bits.tolist() == allocation.bits.tolist() == [32, 32]


class Sound:
    """Takes turns on the subcarriers at even power. Each subclass spoils one thing."""

    def schedule(self, frame):
        return netsim.size_blocks(frame, self.owner(frame), self.power_w(frame))

    def owner(self, frame):
        user = (np.arange(frame.gains.shape[1])[:, None] + self.shift(frame)) % len(frame.bits)
        return np.where(np.arange(frame.slots) < frame.deadline_slots[user], user, -1)

    def shift(self, frame):
        return 0

    def power_w(self, frame):
        return min(frame.power_w / frame.slots, frame.slot_power_w) / frame.gains.shape[1]


class SizesItself(Sound):
    def schedule(self, frame):
        owner, bits = self.owner(frame), []
        power_w = (owner >= 0) * self.power_w(frame)
        for k in range(len(frame.bits)):
            snr = (frame.gains[k][:, None] * power_w)[owner == k]
            bits.append(self.bits(frame, k, np.minimum(snr, self.max_snr(frame))))
        return netsim.Allocation(owner, power_w, np.array(bits))

    def max_snr(self, frame):
        return 2**frame.max_bits_per_re - 1

    def bits(self, frame, k, snr):
        return frame.bits[k] * (netsim.bits_at_error(snr, frame.error_target[k]) >= frame.bits[k])


class Overspends(Sound):
    def power_w(self, frame):
        return frame.power_w / frame.gains.shape[1]


class IgnoresDeadlines(Sound):
    def owner(self, frame):
        return np.tile(np.arange(frame.gains.shape[1])[:, None] % len(frame.bits), frame.slots)


class Transposes(Sound):
    def schedule(self, frame):
        good = super().schedule(frame)
        return netsim.Allocation(good.owner.T, good.power_w.T, good.bits)


class ReturnsNothing:
    def schedule(self, frame):
        pass


class OwnsById(Sound):
    def schedule(self, frame):
        good = super().schedule(frame)
        good.owner = np.where(good.owner >= 0, frame.user_ids[good.owner], -1)
        return good


class DividesByTheGain(Sound):
    def schedule(self, frame):
        good = super().schedule(frame)
        with np.errstate(all="ignore"):
            good.power_w *= frame.gains.max(axis=0)[:, None] / frame.gains.max(axis=0)[:, None]
        return good


class MovesItsDeadlines(Sound):
    def schedule(self, frame):
        frame.deadline_slots[:] = frame.slots
        return super().schedule(frame)


class NeedsTwoUsers(Sound):
    def shift(self, frame):
        return frame.gains[1].argmax()


class TripsOnFeedback(Sound):
    def on_feedback(self, feedback):
        return feedback.acks


class Exits(Sound):
    def on_start(self, run):
        raise SystemExit(0)


class TrustsCapacity(SizesItself):
    def bits(self, frame, k, snr):
        return frame.bits[k] * (np.log2(1 + snr).sum() >= frame.bits[k])


class CutsAtTheFullTarget(SizesItself):
    def bits(self, frame, k, snr):
        room = int(netsim.bits_at_error(snr, frame.error_target[k]))
        cuts = frame.packet_slots_left[frame.packet_user == k][0] > 50
        return min(room, frame.bits[k]) if cuts else super().bits(frame, k, snr)


class CutsRetransmissions(SizesItself):
    def bits(self, frame, k, snr):
        return 1 if frame.transmissions[k] else super().bits(frame, k, snr)

    def owner(self, frame):
        owner = super().owner(frame)
        return np.where(frame.transmissions[owner] > 0, -1, owner)


class DrawsItsOwnNumbers(Sound):
    def shift(self, frame):
        return np.random.default_rng().integers(99, size=(frame.gains.shape[1], 1))


class SharesState(Sound):
    calls = 0

    def shift(self, frame):
        SharesState.calls += 1
        return SharesState.calls


class ServesNobody(SizesItself):
    def bits(self, frame, k, snr):
        return 0


@pytest.mark.parametrize(
    ("plugin", "kind", "words"),
    [
        (Overspends, "illegal allocation", "over the power budget.*Fix: Keep the sum"),
        (IgnoresDeadlines, "illegal allocation", "a slot after its deadline"),
        (Transposes, "illegal allocation", r"must be \(subcarriers, slots\)"),
        (ReturnsNothing, "illegal allocation", "returned NoneType.*Fix: Return netsim.Allocation"),
        (OwnsById, "illegal allocation", "On some of the users.*frame.user_ids says who"),
        (DividesByTheGain, "illegal allocation", "On zero gains.*do not divide"),
        (MovesItsDeadlines, "illegal allocation", "a slot after its deadline"),
        (NeedsTwoUsers, "raises", r"On one user: IndexError.*test_check.py, line \d+.*may be one"),
        (TripsOnFeedback, "raises", r"On a short run.*acks.*on_feedback\(\)"),
        (Exits, "raises", "SystemExit"),
        (TrustsCapacity, "missed error target", "below capacity"),
        (CutsAtTheFullTarget, "missed error target", "larger than a frame.*only that share"),
        (CutsRetransmissions, "missed error target", "On a retransmission.*send it whole"),
        (DrawsItsOwnNumbers, "not deterministic", "run.rng"),
        (SharesState, "not deterministic", "not on the class"),
        (ServesNobody, "serves nobody", r"Set Allocation.bits\[k\]"),
    ],
)
def test_broken_plugins_are_caught_for_the_right_reason(plugin, kind, words):
    with pytest.raises(AssertionError) as caught:
        netsim.check_scheduler(plugin)
    assert str(caught.value).endswith(f"{plugin.__name__} failed: {kind}.")
    assert re.search(words, str(caught.value), re.DOTALL)


class IgnoresLimits(SizesItself):
    def power_w(self, frame):
        return frame.power_w / frame.slots / frame.gains.shape[1]

    def max_snr(self, frame):
        return np.inf


class HoldsALock(Sound):
    def __init__(self):
        self.lock = threading.Lock()


class UsesItsStream(Sound):
    def on_start(self, run):
        self.rng = run.rng

    def shift(self, frame):
        return self.rng.integers(99, size=(frame.gains.shape[1], 1))


class Counts(Sound):
    calls = 0

    def shift(self, frame):
        self.calls += 1
        return self.calls


@pytest.mark.parametrize(
    ("plugin", "notes"),
    [
        (Sound, NR_NOTES),
        (UsesItsStream, NR_NOTES),
        (HoldsALock, {"cannot be copied", *NR_NOTES}),
        (
            IgnoresLimits,
            {"ignores slot_power_w", "ignores max_bits_per_re", "a lost packet holds up others"},
        ),
    ],
)
def test_sound_plugins_pass_with_the_right_notes(plugin, notes):
    report = examine(plugin, {}, cases())
    assert set(report.findings) == notes
    assert explain(report, plugin, []).endswith("passed.")


class TrustsTheIdealCode(SizesItself):
    def schedule(self, frame):
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[:3, : frame.deadline_slots[0]] = 0
        power_w = (owner == 0) * self.power_w(frame)
        snr = (frame.gains[0][:, None] * power_w)[owner == 0].repeat(int(frame.element_res))
        bits = np.zeros_like(frame.bits)
        bits[0] = self.bits(frame, 0, snr)
        return netsim.Allocation(owner, power_w, bits)


def test_a_block_that_only_the_ideal_code_carries_gets_a_note():
    case = CASES["an NR frame"]
    frame = dataclasses.replace(case.frame, gains=np.full((3, 24), 1750.0))  # at 8.6 dB
    report = examine(TrustsTheIdealCode, {}, [case._replace(frame=frame)], run=False)
    assert list(report.findings) == ["ignores mcs_table"] and not report.failures


def test_the_notes_on_nr_say_how_often_and_why_and_what_to_do():
    text = explain(examine(Sound, {}, cases(), run=False), Sound, [])
    assert re.search("neither whole groups.*4 of the 4 answers.*adjacent rows", text, re.DOTALL)
    assert re.search("5 grants need 10 CCEs of 4.*frame.grant_cces", text, re.DOTALL)


def test_an_object_is_copied_and_left_as_it_was():
    plugin = Counts()
    netsim.check_scheduler(plugin)
    assert plugin.calls == 0


def test_options_reach_the_class_and_a_wrong_one_is_an_error():
    with pytest.raises(netsim.PluginError, match="did you mean 'window_frames'"):
        netsim.check_scheduler("proportional-fair", options={"window_frame": 5})


def test_the_saved_frame_is_the_one_that_failed():
    with pytest.raises(AssertionError) as caught:
        netsim.check_scheduler(NeedsTwoUsers)
    saved = netsim.load_frame(re.search(r"netsim replay '?(.*\.npz)", str(caught.value))[1])
    expected = CASES["one user"].frame
    np.testing.assert_equal(dataclasses.asdict(saved), dataclasses.asdict(expected))
