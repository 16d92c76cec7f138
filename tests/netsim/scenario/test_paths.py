import hashlib
import json
from pathlib import Path

import pytest

import netsim
from netsim.scenario.loading import load_scenario

SCENARIO = """
schedulers = ['%s']
[[users]]
name = "u"
snr_db = 10
bits = 8
deadline_ms = 1
error_target = 0.01
traffic = { kind = "trace", file = %s }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("study/data/own.csv")
    write("study/s.toml", SCENARIO % ("edf", '"data/own.csv"'))


def write(name, text="time_s\n0\n"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return Path(name).resolve()


def trace(source, name=None):
    overrides = {"users.traffic": {"kind": "trace", "file": name}} if name else {}
    return load_scenario(source, overrides).users[0].traffic.file


@pytest.mark.parametrize("source", ["default", "study/s.toml"])
def test_an_override_names_files_in_the_working_folder(source):
    file, plugin = write("data/t.csv"), write("mine.py")
    assert trace(source, "./data/t.csv") == trace(source, Path("data/t.csv")) == file
    scenario = load_scenario(source, {"scheduler.x.use": "mine.py:A", "schedulers": ["mine.py:B"]})
    assert (scenario.scheduler["x"].use, *scenario.schedulers) == (f"{plugin}:A", f"{plugin}:B")


def test_nothing_is_looked_for_inside_the_package():
    with pytest.raises(netsim.ScenarioError, match="relative to the working folder"):
        trace("default", "overload.toml")


@pytest.mark.filterwarnings("error")
def test_an_override_that_could_mean_two_files_is_refused():
    beside = write("study/t.csv")
    assert trace("study/s.toml", "t.csv") == beside
    write("t.csv")
    assert trace("study/s.toml", "t.csv") == beside
    other = write("t.csv", "time_s\n1\n")
    with pytest.raises(netsim.ScenarioError, match=f"differ.*{beside} or {other}"):
        trace("study/s.toml", "t.csv")
    assert trace("study/s.toml", other) == other


def test_the_scenarios_own_paths_never_start_at_the_working_folder():
    Path("study/data").rename("data")
    with pytest.raises(netsim.ScenarioError, match="relative to the scenario file"):
        load_scenario("study/s.toml", {"users.bits": 9})


def test_backslashes_from_windows():
    file, plugin = Path("study/data/own.csv").resolve(), write("study/code/mine.py")
    write("study/s.toml", SCENARIO % (r"code\mine.py:Mine", r"'.\data\own.csv'"))
    assert trace("study/s.toml") == file
    assert load_scenario("study/s.toml").schedulers == [f"{plugin}:Mine"]
    user = {"name": "u", "snr_db": 1, "bits": 8, "deadline_ms": 1, "error_target": 0.01}
    users = [user | {"traffic": {"kind": "trace", "file": r"data\own.csv"}}]
    inputs = {r"data\own.csv": hashlib.sha256(file.read_bytes()).hexdigest()}
    write("study/manifest.json", json.dumps({"scenario": {"users": users}, "inputs": inputs}))
    assert trace("study") == file


@pytest.mark.parametrize(
    ("written", "words"), [(r'"data\trace.csv"', "forward slashes"), (r"'C:\t.csv'", "on Windows")]
)
def test_a_windows_path_that_cannot_work_is_explained(written, words):
    with pytest.raises(netsim.ScenarioError, match=words):
        trace(write("study/s.toml", SCENARIO % ("edf", written)))
