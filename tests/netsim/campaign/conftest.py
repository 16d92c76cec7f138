import pytest

from netsim.api import reporting

PLUG_IN = """
import os, time
import numpy as np
import netsim

class Even:
    '''Subcarriers are dealt out in turn, at the even power.'''

    def __init__(self, share=1.0):
        self.share = share

    def schedule(self, frame):
        users, subcarriers = frame.gains.shape
        owner = np.repeat(np.arange(subcarriers)[:, None] % users, frame.slots, axis=1)
        owner[np.arange(frame.slots) >= frame.deadline_slots[owner]] = -1
        power_w = (owner >= 0) * self.share * frame.power_w / owner.size
        return netsim.Allocation(owner, power_w, frame.bits)

class Fragile(Even):
    def schedule(self, frame):
        if frame.bits[0] == int(os.environ.get("RAISE_AT_BITS", 0)):
            raise ValueError("unlucky size")
        if frame.bits[0] == int(os.environ.get("DIE_AT_BITS", 0)):
            os.kill(os.getpid(), 9)
        may_hang = frame.bits[0] == int(os.environ.get("HANG_AT_BITS", 0))
        if may_hang and not os.path.exists("hanging"):
            open("hanging", "w").close()
            time.sleep(1000)
        time.sleep(float(os.environ.get("PAUSE_S", 0)))
        return super().schedule(frame)
"""

SCENARIO = """
frames = 100
schedulers = ["even.py:Even"]

[cell]
subcarriers = 8

[[users]]
name = "u"
snr_db = 10
bits = 120
deadline_ms = "6/14"
error_target = 0.01
traffic = { kind = "periodic", period_ms = "6/14" }
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The working folder, with the scenario s.toml and its plug-in even.py."""
    folder = tmp_path / "project"
    folder.mkdir()
    (folder / "even.py").write_text(PLUG_IN)
    (folder / "s.toml").write_text(SCENARIO)
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(reporting, "report_on", lambda folder: None)


@pytest.fixture
def performed(in_process, no_report):
    """The jobs that have run, in a campaign that draws no page."""
    return in_process


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `netsim WORDS` here, and gives its exit status and all that it printed."""
    from netsim.cli import main

    def run(words):
        monkeypatch.setattr("sys.argv", ["netsim", *words.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run
