"""SIGTERM and SIGHUP act as Ctrl-C, and none of them costs what was simulated."""

import errno
import io
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import netsim
from netsim.api import reporting
from netsim.jobs import local
from netsim.simulation import signals
from netsim.simulation.simulation import Simulation
from netsim.statistics import audit

pytestmark = pytest.mark.usefixtures("project", "default_handlers")
TERM = signal.SIGTERM


@pytest.fixture
def default_handlers(monkeypatch):
    """Whatever the tests were started under. None may leave one of ours behind."""
    monkeypatch.setattr(reporting, "report_on_run", lambda result, folder: None)
    usual = dict.fromkeys(signals.SIGNALS, signal.SIG_DFL)
    usual[signal.SIGINT] = signal.default_int_handler
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    assert {number: signal.signal(number, before[number]) for number in before} == usual
    assert not list(Path().rglob(".netsim-*"))


@pytest.fixture
def acting(even_power):
    """A scheduler that calls `act` in frame 30."""

    def build(act):
        class Acting(even_power):
            def schedule(self, frame):
                if frame.index == 30:
                    act()
                return super().schedule(frame)

        return Acting()

    return build


def send(*numbers):
    return lambda *_, **__: [signal.raise_signal(number) for number in numbers]


def signal_before(monkeypatch, owner, name):
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: send(TERM)() and real(*a, **k))


def stopped_run(*schedulers, **options):
    with pytest.raises(netsim.Interrupted) as stop:
        netsim.compare("s.toml", schedulers, out="o", **options)
    return stop.value, netsim.load("o")


@pytest.mark.parametrize("number", [TERM, signal.SIGHUP])
def test_even_sent_twice_it_lets_the_frame_finish(acting, even_power, number):
    stop, stored = stopped_run(acting(send(number, number)), even_power())
    assert isinstance(stop, SystemExit) and stop.code == 128 + number
    assert stop.result.partial and stored.partial
    assert stored.packets.equals(netsim.run("s.toml", even_power(), 31).packets)


def test_a_scheduler_that_hangs_is_broken_into(acting, monkeypatch):
    monkeypatch.setattr(signals, "GRACE_S", 0.05)
    _, stored = stopped_run(acting(lambda: send(TERM)() and threading.Event().wait()))
    assert stored.partial and len(stored.packets) == 30


def test_an_interrupt_that_a_library_disguises_is_no_failure(acting):
    _, stored = stopped_run(acting(lambda: send(TERM)() and 1 / 0))
    assert stored.partial and len(stored.packets) == 30 and not Path("o/failed").exists()


@pytest.mark.parametrize("handler", [signal.SIG_IGN, lambda *_: None])
def test_a_signal_that_the_program_has_taken_is_left_to_it(acting, handler):
    signal.signal(TERM, handler)
    result = netsim.run("s.toml", acting(send(TERM)))
    assert signal.signal(TERM, signal.SIG_DFL) is handler and not result.partial


def test_between_schedulers_the_first_stays_whole(even_power, monkeypatch):
    signal_before(monkeypatch, Simulation, "finish")
    _, stored = stopped_run(even_power(), "edf")
    assert stored.partial and stored.schedulers == ["EvenPower"] and len(stored.packets) == 100


@pytest.mark.parametrize(
    ("owner", "name"),
    [(pd.DataFrame, "to_parquet"), (Path, "replace"), (reporting, "report_on_run")],
)
def test_while_it_is_stored_the_result_stays_whole(even_power, monkeypatch, owner, name):
    monkeypatch.setattr(signals, "GRACE_S", 1e-3)
    signal_before(monkeypatch, owner, name)
    stop, stored = stopped_run(even_power())
    assert stop.code == 143 and not stored.partial and len(stored.packets) == 100


def test_a_long_audit_is_given_up_for_the_run(even_power, monkeypatch):
    monkeypatch.setattr(signals, "GRACE_S", 0.05)
    monkeypatch.setattr(audit, "upper_bound", lambda _: send(TERM)() and threading.Event().wait())
    _, stored = stopped_run(even_power(), audit=3)
    assert len(stored.packets) == 100 and "audit" not in stored.tables


def test_a_run_of_no_frames_replaces_no_result(even_power):
    netsim.run("s.toml", even_power(), out="o")
    early = even_power()
    early.on_start = send(TERM)
    with pytest.raises(KeyboardInterrupt):
        netsim.run("s.toml", early, out="o", overwrite=True)
    assert len(netsim.load("o").packets) == 100


def test_a_terminal_that_has_gone_costs_nothing(even_power, monkeypatch):
    class Gone(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            raise OSError(errno.EIO, "gone")

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Gone())
    assert len(netsim.run("s.toml", even_power(), progress=True).packets) == 100


@pytest.mark.parametrize("words", ["run s.toml --scheduler", "check", "replay frame.npz"])
def test_a_command_ends_with_the_signals_status(command, words):
    Path("frame.npz").write_bytes((Path(__file__).parents[2] / "stored/frame-v2.npz").read_bytes())
    with Path("even.py").open("a") as file:
        file.write("class Up(Even):\n def schedule(self, frame):\n  os.kill(os.getpid(), 1)\n")
    assert command(f"{words} even.py:Up")[0] == 129


@pytest.fixture
def stop_in_job(monkeypatch, in_process):
    """Jobs run here, and SIGTERM comes in place of the one with this number."""
    jobs, closed, perform_here = [], threading.Event(), local.Processes.perform
    monkeypatch.setattr(local.Processes, "close", lambda _: closed.set())

    def arrange(number):
        def perform(self, payload):
            jobs.append(payload)
            if len(jobs) != number:
                return perform_here(self, payload)
            closed.clear()
            signal.pthread_kill(threading.main_thread().ident, TERM)
            closed.wait()
            return local.failed("it was ended")

        monkeypatch.setattr(local.Processes, "perform", perform)
        return jobs

    return arrange


@pytest.mark.parametrize(
    "words", ["sweep --vary users.bits=110,120,130", "capacity --search power --resolution 20"]
)
def test_a_campaign_keeps_what_finished_and_resumes(stop_in_job, no_report, command, words):
    jobs = stop_in_job(2)
    code, text = command(f"{words} s.toml --out o")
    assert code == 143 and "the same command goes on" in text
    table = netsim.load_campaign("o")
    assert set(table["status"]) == {"done", "pending"}
    assert_frame_equal(pd.read_parquet("o/results.parquet"), table)
    assert command(f"{words} s.toml --out o")[0] == 0
    table = netsim.load_campaign("o")
    assert set(table["status"]) == {"done"} and len(jobs) == 1 + sum(table["user"] == "cell")


def test_an_estimate_keeps_its_schedulers_and_replications(stop_in_job, command, monkeypatch):
    schedulers = "--scheduler even.py:Even --scheduler even.py:Fragile --scheduler edf"
    words = f"estimate s.toml {schedulers} --frames 50 --replications 2 --out e"
    jobs = stop_in_job(4)
    code, text = command(words)
    assert code == 143 and "after 1 of 2 replications" in text and "PARTIAL" in text
    cells = netsim.load_campaign("e").query("user == 'cell'")
    assert list(cells["status"]) == ["done", "partial", "pending"]
    assert list(cells["frames"][:2]) == [100, 50]
    assert "Not yet estimated: edf." in Path("e/estimate.html").read_text("utf-8")
    monkeypatch.setattr(reporting, "report_on", lambda folder: None)
    assert command(words)[0] == 0
    assert len(jobs) == 7 and "status" not in netsim.load_campaign("e")
    assert not Path("e/estimate.html").exists()


@pytest.mark.parametrize("calls", [20, 700, 2600])  # counting, learning and sampling
def test_a_single_estimate_keeps_what_it_has_found(command, monkeypatch, error, calls):
    with Path("even.py").open("a") as file:
        file.write(
            "\nimport itertools, signal\nCALLS = itertools.count()\n"
            "class Stopping(Even):\n"
            "    def schedule(self, frame):\n"
            f"        if next(CALLS) == {calls}: signal.raise_signal(signal.SIGTERM)\n"
            "        return super().schedule(frame)\n"
        )
    monkeypatch.setattr(reporting, "report_on", lambda folder: None)
    words = "estimate s.toml --scheduler even.py:Stopping --set channel.fading=none --frames 500"
    code, text = command(f"{words} --out e")
    assert code == 143 and "partial: it was stopped before its end" in text
    cell = netsim.load_campaign("e").iloc[-1]
    assert cell["status"] == "partial" and 0 < cell["frames"] <= 500
    assert cell["loss_low"] <= error(10, 48, 120) <= cell["loss_high"] < 1
    assert not list(Path("e").rglob("points/*"))  # so a rerun does it whole


@pytest.mark.slow
def test_a_script_ends_though_its_worker_is_signalled_too():
    with Path("even.py").open("a") as file:
        file.write(
            "class Batch(Even):\n def schedule(self, frame):\n"
            "  os.kill(os.getpid(), 15)\n"
            "  if frame.bits[0] == 130: os.kill(os.getppid(), 15); time.sleep(1000)\n"
            "  return super().schedule(frame)\n"
        )
    script = "import netsim; netsim.sweep('s.toml', {'users.bits': [110, 130]}, "
    script += "schedulers=['even.py:Batch'], workers=1, out='o')"
    # The worker holds the pipe too, so this returns only when it has gone.
    done = subprocess.run([sys.executable, "-c", script], stderr=subprocess.PIPE, timeout=300)
    assert done.returncode == 143 and b"Traceback" not in done.stderr
    assert list(netsim.load_campaign("o")["status"]) == ["done", "done", "pending"]
