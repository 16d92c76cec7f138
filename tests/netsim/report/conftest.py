"""Small results to draw. Their scheduler is plain Python, so no solver has to be compiled."""

import sys
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure

import netsim
from netsim import cli
from netsim.jobs import local, worker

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
def folders(tmp_path_factory):
    """`folders(name)` is a folder that the product wrote, with its page. Each is made once."""
    root = tmp_path_factory.mktemp("pages")
    odd = cell(ODD_NAMES, ODD_NAMES, survival_ms=1) | {"description": "</title><b>x</b> $a_b^$"}
    easy = cell(ODD_NAMES[:1], ODD_NAMES[1:], count=1, snr_db=12, error_target=0.2)
    alone = {"frames": 300, "workers": 1}

    def estimates(out):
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
        "estimate": estimates,
    }
    made = {}

    def folder(name):
        if name not in made:
            with no_workers():
                made[name] = makers[name](root / name)
            if not any((root / name).glob("*.html")):
                assert command("report", root / name) == 0
        return root / name

    folder.made = made
    return folder


@contextmanager
def no_workers():
    """Jobs run in this process, which saves starting another."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local.Processes, "perform", lambda _, payload: worker._perform(payload, None))
        yield


@pytest.fixture
def in_process():
    with no_workers():
        yield


def command(*words):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as end:
        patch.setattr(sys, "argv", ["netsim", *map(str, words)])
        cli.main()
    return end.value.code


@pytest.fixture(scope="session")
def report():
    """The command `netsim report`, which gives its exit code."""
    return partial(command, "report")
