"""Small results to draw. Their scheduler is plain Python, so no solver has to be compiled."""

import sys
from contextlib import contextmanager, nullcontext
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import netsim
from netsim import cli
from netsim.api import estimates, runs
from netsim.inputs.phases import UserPhase
from netsim.rare import replications
from netsim.report import markup
from netsim.statistics import intervals
from netsim.statistics.summary import AVAILABILITY, MTBF
from netsim.storage.estimate import TypicalLoss, estimate_from

ODD_NAMES = ["<b>x</b>", "$a_b^$", "=1+1"]


class Dealer:
    """Subcarriers are dealt out in turn; higher ones get more power."""

    def __init__(self, share=1.0, stop_at=None):
        self.share, self.stop_at = share, stop_at

    def schedule(self, frame):
        if frame.index == self.stop_at:
            raise KeyboardInterrupt
        users, subcarriers = frame.gains.shape
        owner = np.repeat(np.arange(subcarriers)[:, None] % users, frame.slots, axis=1)
        owner[np.arange(frame.slots) >= frame.deadline_slots[owner]] = -1
        power_w = (owner >= 0) * np.linspace(1, 2, subcarriers)[:, None]
        power_w *= self.share * frame.power_w / power_w.sum()
        return netsim.Allocation(owner, power_w, frame.bits * np.isin(range(users), owner))


def cell(users=("a", "b"), schedulers=("full", "half"), subcarriers=8, **user):
    """Each scheduler uses half the power of the one before."""
    defaults = {
        "snr_db": 8,
        "bits": 32,
        "deadline_ms": 1,
        "error_target": 1e-2,
        "traffic": {"kind": "poisson", "rate_hz": 1500},
    }
    return {
        "schedulers": list(schedulers),
        "scheduler": {
            n: {"use": Dealer, "options": {"share": 0.5**turn}} for turn, n in enumerate(schedulers)
        },
        "cell": {"subcarriers": subcarriers},
        "users": [defaults | {"name": name} | user for name in users],
    }


def window(users, packets=12, fades=True):
    """A burst that is served in turn, too slowly for the first user's packet at time 0."""
    turn = np.arange(packets)
    arrival_s = (turn - packets // 2) * 1.5e-3 / packets
    table = pd.DataFrame(
        {
            "user": [users[place % len(users)] for place in turn - packets // 2],
            "arrival_s": arrival_s,
            "first_sent_s": arrival_s + 4e-4,
            "closed_s": arrival_s + 7e-4,
            "deadline_s": arrival_s + 1e-3,
            "bits": 32,
            "outcome": "delivered",
            "cause": np.where(arrival_s == 0, "expired", ""),
            "error_probability": 1e-6,
            "is_tagged": arrival_s == 0,
        }
    )
    ending = ["outcome", "first_sent_s", "closed_s"]
    table.loc[table["is_tagged"], ending] = "expired", np.nan, 1e-3
    table.loc[packets - 1, ending] = "pending", np.nan, np.nan
    gain_db = np.array([1.0, -4, -21, -17, -3][: 5 * fades])
    time_s = (np.arange(len(gain_db)) - 2) * 6e-3 / 14
    channel = pd.DataFrame({"time_s": time_s, "gain_db": gain_db, "csi_db": np.roll(gain_db, 1)})
    return TypicalLoss("A burst of <i>12</i> packets meets a fade.", table, channel)


class Estimator:
    """In place of the real one, so that tests choose the figures. `calls` has each `adaptive`,
    and `budgets_s` each budget.

    `figures` has the loss and its unseen part for each call, and the last of them repeats.
    `columns` replace those of the users and the groups.
    """

    def __init__(self):
        self.calls, self.figures = [], [(2e-7, 1e-12), (3.21e-9, 4.441e-5)]
        self.budgets_s, self.columns = [], {}

    def __call__(self, scenario, effort, *_, **__):
        loss, unseen = self.figures[min(len(self.calls), len(self.figures) - 1)]
        self.calls.append(effort.adaptive)
        self.budgets_s.append(effort.budget_s)

        def interval(value, name="loss"):
            high = np.minimum(1, 1.2 * value + unseen)
            return {name: value, f"{name}_low": 0.8 * value, f"{name}_high": high}

        targets = {user.name: user.allowed_loss for user in scenario.all_users}
        low, high = 0.8 * loss, 1.2 * loss + unseen
        verdicts = [intervals.verdict(low, high, target) for target in targets.values()]
        users = [*targets, "cell"]
        summary = pd.DataFrame(
            {"scheduler": scenario.schedulers[0], "user": users, "packets": 1234}
            | interval(loss)
            | {"unseen": unseen, "loss_target": [*targets.values(), np.nan]}
            | {"verdict": [*verdicts, intervals.joint_verdict(verdicts)], "deadline_s": 1e-3}
            | {"frames": 500, "effective_samples": 99.0, "method": "sampled", "windows": 4321}
            | {"pass_share": 1.0, "drawn_once": "", "recorded_fades": np.inf}
            | UserPhase()._asdict()
            | {"more_s": 0.0, "worst_phases": "", "worst_phases_loss": np.nan}
            | {"judged_by": "loss", "availability_verdict": "none", "worst_phase_downtime": 0.0}
            | {"availability_target": np.nan}
            | dict.fromkeys(AVAILABILITY + MTBF, np.nan)
        )
        summary.loc[summary["verdict"] == "undecided", "more_s"] = 231.4
        for name, value in self.columns.items():
            summary.loc[summary["user"] != "cell", name] = value
        names = [entry.name for entry in scenario.users]
        groups = summary.iloc[[ids[0] for ids in scenario.group_ids]].reset_index(drop=True)
        groups = groups.assign(user=names).rename(columns={"user": "group"})
        shares = {"undecoded": 0.25, "expired": 0.75, "overflow": 0.0}
        causes = pd.DataFrame(
            {"user": user, "cause": cause, **interval(share * loss), "unseen": unseen}
            for user in users
            for cause, share in shares.items()
        )
        later = interval(loss + (1 - loss) * np.append(10.0 ** -np.arange(1, 10), 0) / 2, "tail")
        curve = pd.DataFrame({"latency_s": np.arange(1, 11) * 1e-4, **later})
        tail = pd.concat([curve.assign(user=user) for user in users], ignore_index=True)
        typical = window(users[:-1], fades=len(self.calls) == 1)
        group_tail = pd.concat([curve.assign(group=name) for name in names], ignore_index=True)
        tables = {"summary": summary, "causes": causes, "tail": tail}
        tables |= {"groups": groups, "group_tail": group_tail}
        return estimate_from(tables, 50.0, "All is sampled.", (), typical)


@contextmanager
def made_up_estimates(keep_jobs_here):
    estimator = Estimator()
    with pytest.MonkeyPatch.context() as patch:
        keep_jobs_here(patch)
        for module in (runs, replications, estimates):  # one imported now would keep the stand-in
            patch.setattr(module, "estimate_here", estimator)
        patch.setattr(
            replications, "_estimating", lambda *words: nullcontext((estimator(*words), None))
        )
        patch.setattr(replications, "summary_table", lambda made_up, _: made_up.summary)
        patch.setattr(replications, "doubts", lambda made_up, _: made_up.warnings)
        patch.setattr(estimates, "estimate_on", lambda _, *words: estimator(*words[:2]))
        yield estimator


@pytest.fixture
def estimator(keep_jobs_here, monkeypatch):
    with made_up_estimates(keep_jobs_here) as made_up:
        yield made_up
        monkeypatch.undo()  # undone later, a test's own patch would put the stand-in back


@pytest.fixture(scope="session")
def example_window():
    return window


@pytest.fixture(scope="session")
def small_cell():
    return cell


@pytest.fixture(scope="session")
def dealer():
    return Dealer


@pytest.fixture(scope="session")
def odd_names():
    return ODD_NAMES


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


@pytest.fixture(scope="session")
def result():
    return netsim.compare(cell(), frames=2000)


@pytest.fixture(scope="session")
def folders(tmp_path_factory, keep_jobs_here):
    """`folders(name)` is a folder that the product wrote, with its page. Each is made once."""
    root = tmp_path_factory.mktemp("pages")
    odd = cell(ODD_NAMES, ODD_NAMES, survival_ms=1) | {"description": "</title><b>x</b> $a_b^$"}
    easy = cell(ODD_NAMES[:1], ODD_NAMES[1:], count=1, snr_db=12, error_target=0.2)
    alone = {"frames": 300, "workers": 1}
    hall = cell(ODD_NAMES, ODD_NAMES[:2], count=3, snr_db=None, error_target=0.2)
    hall["layout"] = {"hall_m": [60, 20], "sites": [3, 1], "neighbour_load": 1}
    videos = [{"name": name, "snr_db": 9, "traffic": {"kind": "full_buffer"}} for name in ODD_NAMES]
    shared = easy | {"users": easy["users"] + videos[1:]}

    def estimate_odd(out):
        manifest = folder("odd") / "manifest.json"
        assert command("estimate", manifest, "--frames=50", "--workers=1", f"--out={out}") == 0

    makers = {
        "odd": lambda out: netsim.compare(odd, frames=400, out=out),
        "fifty": lambda out: netsim.compare(
            cell(["conveyor-belt"], subcarriers=64, count=50), frames=60, out=out
        ),
        "sweep": lambda out: netsim.sweep(
            easy, {"users.snr_db": [0, 6, 30]}, replications=2, metrics=["loss"], out=out, **alone
        ),
        "capacity": lambda out: netsim.capacity(easy, high=8, out=out, **alone),
        "hall": lambda out: netsim.run(hall, frames=200, out=out),
        "coverage": lambda out: netsim.coverage(hall, 2, estimate=False, out=out, **alone),
        "share": lambda out: netsim.capacity(hall, share=0.5, drops=2, high=12, out=out, **alone),
        "sharing": lambda out: netsim.compare_sharing(
            shared, [1, 4], estimate=False, out=out, **alone
        ),
        "broadband": lambda out: netsim.run({"users": videos}, "edf", 300, out=out),
        "estimate": estimate_odd,
        "estimated": lambda out: netsim.compare(odd, frames=400, estimate=True, out=out),
    }
    made = {}

    def folder(name):
        if name not in made:
            with made_up_estimates(keep_jobs_here):
                made[name] = makers[name](root / name)
            if not any((root / name).glob("*.html")):
                assert command("report", root / name) == 0
        return root / name

    folder.made = made
    return folder


@pytest.fixture
def no_pictures(monkeypatch):
    """Pictures are left blank, for tests of a page's words and of what is stored beside it."""
    monkeypatch.setattr(markup, "_figure", lambda *_: Figure((0.1, 0.1)))


def command(*words):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as end:
        patch.setattr(sys, "argv", ["netsim", *map(str, words)])
        cli.main()
    return end.value.code


@pytest.fixture
def terminal(capsys):
    """A command's exit code, and all that it printed with single spaces between the words."""

    def call(*words):
        return command(*words), " ".join("".join(capsys.readouterr()).split())

    return call


@pytest.fixture(scope="session")
def report():
    """The command `netsim report`, which gives its exit code."""
    return partial(command, "report")
