"""Shares of a hall's users, on a steady channel where each one's loss has a closed form."""

from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import netsim
from netsim.rare.replications import estimate_summary

pytestmark = pytest.mark.usefixtures("hall")
COUPLED = {"layout.neighbour_load": "coupled"}
HALL = """
frames = 400
schedulers = ["even.py:Even"]
cell = { subcarriers = 24 }
channel = { fading = "none" }
link = { decode = "end_of_block" }
layout = { hall_m = [60, 20], sites = [3, 1], neighbour_load = 1 }

[[users]]
name = "u"
count = 6
bits = 60
deadline_ms = "6/14"
error_target = 1e-5
traffic = { kind = "periodic", period_ms = "6/14" }
"""


@pytest.fixture
def hall(project):
    Path("hall.toml").write_text(HALL)


def true_losses(users, error):
    """`Even` deals a cell's subcarriers out in turn."""
    cells = users.groupby(["drop", "site"])["user"]
    subcarriers = np.ceil((24 - cells.cumcount()) / cells.transform("size"))
    return error(10 ** (users["geometry_sinr_db"] / 10), 6 * subcarriers, 60)


def test_each_user_gets_its_true_verdict(performed, error):
    found = netsim.coverage("hall.toml", 2, budget_s=3)
    users, truths = found.users, true_losses(found.users, error)
    assert list(users["verdict"]) == list(np.where(truths > 1e-5, "missed", "met"))
    assert users["verdict"].nunique() == 2
    assert ((users["loss_low"] / 2 <= truths) & (truths <= 2 * users["loss_high"])).all()
    assert found.summary["share_met"][0] == pytest.approx((truths < 1e-5).mean())
    assert len(performed) == users.groupby(["drop", "site"]).ngroups
    for seed, own in users.groupby("seed"):
        assert list(own["x_m"]) == list(netsim.drop_users("hall.toml", seed)["x_m"])
    # A user whom the first count decides costs no stretch.
    assert (users["windows"][truths > 0.5] == 0).all() and (truths > 0.5).any()


def test_a_stopped_coverage_goes_on_and_takes_more_drops(performed):
    whole = netsim.coverage("hall.toml", 2, estimate=False, out="o")
    cells = len(performed)
    assert_frame_equal(netsim.load_campaign("o"), whole.users)
    next(Path("o/points").iterdir()).unlink()
    assert_frame_equal(netsim.coverage("hall.toml", 2, estimate=False, out="o").users, whole.users)
    assert len(performed) == cells + 1
    more = netsim.coverage("hall.toml", 3, estimate=False, out="o").users
    assert len(performed) == more.groupby(["drop", "site"]).ngroups + 1
    with pytest.warns(UserWarning, match="now in"):
        netsim.coverage("hall.toml", seed=5, estimate=False, out="o")
    assert_frame_equal(netsim.load_campaign("o/earlier/1"), more)


def test_coupled_cells_are_counted_together(performed):
    coupled = netsim.coverage("hall.toml", 2, overrides=COUPLED, estimate=False)
    assert len(performed) == 2 and set(coupled.users["method"]) == {"counted"}


def test_coupled_cells_are_estimated_in_parts_by_site(performed, monkeypatch):
    efforts = []

    def estimate(hall, effort):
        efforts.append(effort)
        return estimate_summary(hall, effort)

    monkeypatch.setattr("netsim.campaign.coverage.estimate_summary", estimate)
    monkeypatch.setattr("netsim.campaign.coverage._PART_USERS", 4)
    users = netsim.coverage("hall.toml", overrides=COUPLED, budget_s=1).users.set_index("user")
    assert list(users.index) == [f"u-{number}" for number in range(1, 7)]
    assert "sampled" in set(users["method"]) and {each.budget_s for each in efforts} == {1}
    low, high = sorted(list(users["site"][each.verdicts_of]) for each in efforts)
    assert len(low) == len(high) == 3 and max(low) <= min(high)
    netsim.coverage("hall.toml", overrides=COUPLED, frames=50)  # each part would count them all
    assert len(efforts) == 3 and len(efforts[-1].verdicts_of) == 6


def test_a_cell_that_fails_gives_no_share(performed, monkeypatch):
    monkeypatch.setenv("RAISE_AT_BITS", "60")
    with pytest.raises(netsim.NetsimError, match=r"(?s)drop with seed 1 failed.*unlucky"):
        netsim.coverage("hall.toml", schedulers=["even.py:Fragile"])


@pytest.mark.slow
def test_the_capacity_for_a_share_brackets_the_truth(performed, error):
    easy = {"users.loss_target": 0.1, "frames": 100}
    limits = {"low": 3, "high": 27, "resolution": 12, "overrides": easy}
    found = netsim.capacity("hall.toml", share=0.5, drops=6, out="o", **limits)
    edges = found.summary.iloc[0]

    def true_share(count):
        drops = [
            netsim.drop_users("hall.toml", seed, overrides={"users.count": int(count)})
            for seed in range(100, 130)
        ]
        return np.mean([true_losses(own.assign(drop=0), error) < 0.1 for own in drops])

    assert true_share(edges["met"]) > 0.5 > true_share(edges["missed"])
    assert_frame_equal(netsim.load_campaign("o"), found.probes, check_dtype=False)
    cells = len(performed)
    netsim.capacity("hall.toml", share=0.5, drops=6, out="o", **limits)
    assert len(performed) == cells


@pytest.mark.slow
def test_a_sample_is_judged_among_all_the_traffic(performed, error):
    sample = netsim.coverage("hall.toml", 2, sample=2, budget_s=3).users
    assert list(sample.groupby("drop").size()) == [2, 2]
    assert len(performed) == sample.groupby(["drop", "site"]).ngroups
    for seed, own in sample.groupby("seed"):
        everyone = netsim.drop_users("hall.toml", seed).assign(drop=0)
        truths = true_losses(everyone, error)[everyone["user"].isin(own["user"])]
        assert list(own["verdict"]) == list(np.where(truths > 1e-5, "missed", "met"))


def test_an_estimated_probe_judges_one_user_for_each_site(performed):
    crowd = {"low": 60, "high": 60, "share": 0.9, "drops": 2, "estimate": True, "budget_s": 3}
    total = netsim.capacity("hall.toml", **crowd).probes.iloc[-1]
    assert (total["verdict"], total["judged"]) == ("missed", 6)


def test_the_commands_print_shares(performed, command):
    status, text = command("coverage hall.toml --count --drops 2 --set users.loss_target=0.1")
    assert status == 0 and "95% interval" in text and "More drops narrow it" in text
    status, text = command("capacity hall.toml --share 0.9 --drops 1 --low 30 --high 30")
    assert status == 0 and "missed" in text and "Undecided" in text


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        ("coverage s.toml", "add a [layout] table"),
        ("coverage hall.toml --drops 1001", "from 1 to 1,000"),
        (
            "coverage factory-hall --count --set users.count=2001",
            "number for layout.neighbour_load",
        ),
        ("capacity s.toml --share 0.9", "add a [layout] table"),
        ("capacity hall.toml --share 95", "such as 0.95"),
        ("capacity hall.toml --share 0.999999", "above the limit of 1,000"),
        ("capacity hall.toml --drops 3", "with a share"),
        ("capacity hall.toml --set users.position_m=[1,1]", "has given positions"),
        ("coverage hall.toml --count --budget 5", "these losses are counted"),
        ("coverage hall.toml --budget 0", "budget_s = 0.0: give seconds above 0"),
    ],
)
def test_bad_requests_leave_no_folder(command, words, problem):
    status, text = command(f"{words} --out o")
    assert status == 1 and problem in text and not Path("o").exists()
