"""Real processes, a real Dask cluster on loopback, and real signals."""

import os
import random
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal

import netsim
from netsim.jobs import cluster, ledger, runner
from netsim.rare.estimator import Estimator
from netsim.storage.estimate import take_apart

pytestmark = pytest.mark.usefixtures("project", "no_report")

# Global state, which would make results depend on the worker if it passed from point to point.
MOODY = """
import random
from pathlib import Path
import numpy as np
from even import Even

calls = Path(__file__).with_name("calls.txt").read_text().split()

class Moody(Even):
    def schedule(self, frame):
        calls.append(1)
        self.share = random.random() * np.random.random() / (1 + len(calls) / 100)
        return super().schedule(frame)
"""

SCRIPT = """
import netsim.api.reporting
from even import Even

class Tiring(Even):
    def schedule(self, frame):
        print("noise on standard output")
        self.share *= 0.99
        return super().schedule(frame)

print("started")
netsim.api.reporting.report_on = lambda folder: None
netsim.sweep("s.toml", {"users.bits": [90]}, schedulers=[Tiring, Tiring()], replications=2,
             workers=1, out="o")
"""

# Makes the project's folder unreadable, as it would be on another machine.
ELSEWHERE = """
import sys

def refuse(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith({folder!r}):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(refuse)
"""


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def dask_address(project, tmp_path, monkeypatch):
    """Of a cluster that cannot read the project's folder."""
    distributed = pytest.importorskip("distributed")
    (tmp_path / "sitecustomize.py").write_text(ELSEWHERE.format(folder=str(project)))
    monkeypatch.chdir(tmp_path)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        env={"PYTHONPATH": os.pathsep.join([str(tmp_path), *filter(None, sys.path)])},
    ) as dask:
        monkeypatch.chdir(project)
        yield dask.scheduler_address


@pytest.mark.slow
def test_one_worker_two_workers_and_dask_agree(dask_address, monkeypatch, even_power):
    Path("moody.py").write_text(MOODY)
    Path("calls.txt").write_text("1 1 1")
    Path("t.csv").write_text("time_s\n" + "\n".join(str(n / 1500) for n in range(50)))
    np.save("h.npy", np.random.default_rng(1).exponential(size=(200, 8)))
    overrides = {
        "users.traffic": {"kind": "trace", "file": "t.csv"},
        "channel": {"fading": "replay", "file": "h.npy", "values": "power"},
    }

    def sweep(**where):
        return netsim.sweep(
            "s.toml",
            {"users.bits": [60, 120]},
            schedulers=["moody.py:Moody", "even:Even", even_power(most_bits=100)],
            replications=2,
            overrides=overrides,
            **where,
        )

    def estimate(**where):
        channel = {"fading": "tdl-c", "delay_spread_ns": 300, "doppler_hz": 100}
        overrides = {"channel": channel, "cell.power_dbm": 40}
        found = netsim.estimate_loss(
            "general-urllc", "edf", 500, overrides=overrides, replications=2, **where
        )
        return found.summary

    monkeypatch.delitem(sys.modules, "even", raising=False)
    estimated = estimate(workers=1)
    assert set(estimated["method"]) == {"sampled"}
    assert_frame_equal(estimate(workers=2), estimated, check_exact=True)
    alone = sweep(workers=1)
    assert set(alone["status"]) == {"done"}
    assert alone["loss"].nunique() > 4
    assert_frame_equal(sweep(workers=2), alone, check_exact=True)
    assert_frame_equal(sweep(cluster=dask_address), alone, check_exact=True)
    assert_frame_equal(estimate(cluster=dask_address), estimated, check_exact=True)

    software = ledger.software() | {"numpy": "0.1"}
    monkeypatch.setattr("netsim.jobs.ledger.software", lambda: software)
    with pytest.warns(RuntimeWarning, match="12 of 12 .*Dask worker has numpy .*, not 0.1"):
        sweep(cluster=dask_address)


RARE = {"users.snr_db": 30, "users.count": 2, "users.loss_target": 1e-6, "users.survival_ms": 0.5}


@pytest.mark.slow
def test_one_estimate_is_the_same_wherever_its_batches_run(dask_address, monkeypatch):
    sent = []
    pack = runner.pack
    monkeypatch.setattr(runner, "pack", lambda *job: sent.append(job) or pack(*job))
    # The clock may cut the budget of an estimate on a busy machine.
    monkeypatch.setattr(Estimator, "_heed_the_clock", lambda _: None)

    def estimate(**where):
        sent.clear()
        found = netsim.estimate_loss("s.toml", frames=100, overrides=RARE, budget_s=12, **where)
        return take_apart(found)

    words, tables = estimate(workers=1)
    assert not sent and set(tables["summary"]["method"]) == {"sampled"}
    for where in ({"workers": 2}, {"cluster": dask_address}):
        its_words, its_tables = estimate(**where)
        assert len(sent) > 1 and its_words == words
        for name, table in tables.items():
            assert_frame_equal(its_tables[name], table, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_an_estimates_workers_and_keeps_what_it_has(stop):
    settings = [f"--set={key}={value}" for key, value in RARE.items()]
    words = "-m netsim estimate s.toml --frames 100 --budget 600 --workers 2 --out o"
    command = subprocess.Popen(
        [sys.executable, *words.split(), *settings],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )

    def workers():
        return psutil.Process(command.pid).children()

    try:
        wait_until(lambda: command.poll() is not None or len(workers()) == 2)
        started = workers()
        command.send_signal(stop)
        text = command.communicate(timeout=100)[0]
    finally:
        command.kill()
    assert command.returncode == 128 + stop and "Traceback" not in text
    assert "partial: it was stopped" in text and not psutil.wait_procs(started, 10)[1]
    stored = netsim.load_campaign("o")
    assert set(stored["status"]) == {"partial"} and (stored["packets"] > 0).all()


SEEKER = """
import os
from pathlib import Path
import h5py
import helper
from even import Even

class Seeker(Even):
    def schedule(self, frame):
        from pack import late

        cfg = Path(__file__).parent / "cfg"
        self.share = helper.SHARE * late.SHARE / len(list(cfg.glob("*.part")))
        if os.path.exists(optional := cfg / ("opt" + ".h5")):
            with h5py.File(optional) as file:
                self.share *= file["share"][()]
        return super().schedule(frame)
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*held points", "error:.*a rerun will repeat")
def test_a_cluster_is_sent_what_plug_ins_look_for_and_resumes(project, dask_address, monkeypatch):
    for name, text in {
        "seeker.py": SEEKER,
        "helper.py": "SHARE = float(open('cfg/' + 'a.part').read())",
        "pack/__init__.py": "",
        "pack/late.py": "SHARE = 0.5",
        "cfg/a.part": "0.5",
        "cfg/b.part": "",
    }.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.syspath_prepend(project)

    def share(**where):
        options = {"schedulers": ["seeker.py:Seeker"], "frames": 5, "out": "o"}
        table = netsim.sweep("s.toml", {"users.bits": [100, 110, 120]}, **options, **where)
        assert set(table["error"]) == {""}
        assert list(table["power_w"]) == pytest.approx([table["power_w"][0]] * 6)
        return table["power_w"][0] / 10**-0.3

    def points():
        return {path: path.stat().st_mtime_ns for path in Path("o/points").iterdir()}

    assert share(cluster=dask_address) == pytest.approx(1 / 8)
    first = points()
    assert share(cluster=dask_address) == share(workers=1) and points() == first
    with h5py.File("cfg/opt.h5", "w") as file:
        file["share"] = 0.1
    assert share(cluster=dask_address) == pytest.approx(1 / 80)
    Path("cfg/c.part").touch()
    assert share(workers=2) == pytest.approx(1 / 120)


def test_a_cluster_that_is_missing_or_unreachable_is_explained(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(netsim.ScenarioError, match="no Dask scheduler answers"):
            netsim.sweep("s.toml", {}, cluster=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(netsim.ScenarioError, match=r"urllc-netsim\[cluster\]"):
            netsim.sweep("s.toml", {}, cluster=address)


@pytest.mark.slow
def test_an_unguarded_script_gives_each_point_a_fresh_scheduler():
    Path("script.py").write_text(SCRIPT)
    first, second = (
        subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "started\n"
    assert "noise" in first.stderr
    assert "noise" not in second.stderr
    table = netsim.load_campaign("o")
    from_class, from_object = (list(rows["power_w"]) for _, rows in table.groupby("scheduler"))
    mean_share = np.mean(0.99 ** np.arange(1, 101))
    assert from_class == from_object == pytest.approx([10**-0.3 * mean_share] * 4)


@pytest.mark.slow
def test_a_point_that_kills_its_worker_stops_no_other(monkeypatch):
    Path("traffic").mkdir()
    Path("traffic/__init__.py").touch()  # nor does a package of our name on the workers' path
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setenv("DIE_AT_BITS", "110")
    with pytest.warns(RuntimeWarning, match="1 of 2 points failed.*killed by signal 9"):
        table = netsim.sweep(
            "s.toml", {"users.bits": [110, 120]}, schedulers=["even.py:Fragile"], workers=1
        )
    assert list(table["status"]) == ["failed", "done", "done"]


@pytest.mark.slow
def test_signals_at_random_moments_change_no_result(performed, monkeypatch):
    monkeypatch.setenv("PAUSE_S", "0.0005")
    monkeypatch.setenv("HANG_AT_BITS", "120")
    words = "-m netsim sweep s.toml --vary users.bits=101:120 --scheduler even.py:Fragile --out o"
    chance, finished = random.Random(1), {}

    def points():
        return {path: path.stat().st_mtime_ns for path in Path("o/points").glob("*.parquet")}

    def wait_for_more(campaign):
        target = min(len(points()) + chance.randint(1, 3), 18)
        wait_until(lambda: len(points()) >= target or campaign.poll() is not None)
        time.sleep(chance.uniform(0, 0.05))

    def kill_a_worker_first(campaign):
        wait_for_more(campaign)
        with pytest.raises(netsim.StorageError, match="another campaign"):
            netsim.sweep("s.toml", {}, out="o")
        psutil.Process(campaign.pid).children()[0].kill()
        wait_for_more(campaign)

    def wait_for_the_endless_point(campaign):
        wait_until(lambda: Path("hanging").exists() or campaign.poll() is not None)

    for wait, stop in (
        (kill_a_worker_first, signal.SIGKILL),
        (wait_for_more, signal.SIGINT),
        (wait_for_the_endless_point, signal.SIGKILL),
    ):
        Path("hanging").unlink(missing_ok=True)
        campaign = subprocess.Popen(
            [sys.executable, *words.split(), "--workers", "1"],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        try:
            wait(campaign)
            campaign.send_signal(stop)
            text = campaign.communicate(timeout=300)[1]  # workers hold this pipe until they end
        finally:
            campaign.kill()
        assert "Traceback" not in text
        assert campaign.returncode == (130 if stop == signal.SIGINT else -stop)
        assert finished.items() <= points().items()
        finished = points()
        cell = netsim.load_campaign("o").query("user == 'cell'")
        assert (cell["status"] == "done").sum() == len(finished)

    arguments = {"grid": {"users.bits": range(101, 121)}, "schedulers": ["even.py:Fragile"]}
    resumed = netsim.sweep("s.toml", **arguments, out="o")
    assert len(performed) == 1
    undisturbed = netsim.sweep("s.toml", **arguments)
    assert_frame_equal(resumed, undisturbed, check_exact=True)
    assert_frame_equal(pd.read_parquet("o/results.parquet"), undisturbed, check_exact=True)
