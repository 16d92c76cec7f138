import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

import netsim
from netsim import plugins

SOURCE = """\
import netsim

class Mine:
    def __init__(self, share=1.0):
        self.share = share

    def schedule(self, frame):
        allocation = netsim.get_scheduler("sca").schedule(frame)
        allocation.power_w = allocation.power_w * self.share
        return allocation
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("file", ["mine.py", "schedulers.py", "traffic.py"])
def test_a_file_goes_through_the_same_door_as_a_built_in(folder, file):
    (folder / file).write_text(SOURCE)
    result = netsim.compare("overload", ["sca", f"{file}:Mine"], 50)
    assert result["sca"].packets.equals(result["Mine"].packets)


def test_a_module_and_an_entry_point(folder, monkeypatch):
    (folder / "lab_module.py").write_text(SOURCE)
    assert netsim.get_scheduler("lab_module:Mine", share=0.5).share == 0.5
    info = folder / "lab-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[netsim.schedulers]\nlab = lab_module:Mine\n")
    monkeypatch.syspath_prepend(folder)
    plugins.registered.cache_clear()
    assert netsim.run("default", "lab", 3).schedulers == ["lab"]
    plugins.registered.cache_clear()


def test_options_come_from_the_scenario_and_paths_start_at_its_file(folder):
    (folder / "study").mkdir()
    (folder / "study/mine.py").write_text(SOURCE)
    (folder / "study/cell.toml").write_text(
        'schedulers = ["mine.py:Mine", "half"]\n'
        '[scheduler.half]\nuse = "mine.py:Mine"\noptions = { share = 0.5 }\n'
        '[[users]]\nname = "u"\nsnr_db = 20\nbits = 8\ndeadline_ms = 1\nerror_target = 1e-3\n'
        'traffic = { kind = "periodic", period_ms = 1 }\n'
    )
    power_w = (
        netsim.compare("study/cell.toml", frames=20).summary.groupby("scheduler")["power_w"].max()
    )
    assert power_w["half"] == pytest.approx(power_w["Mine"] / 2)


@pytest.mark.parametrize(
    "reference, options, message",
    [
        ("scaa", {}, "did you mean 'sca'"),
        ("mine.py", {}, "names no class"),
        ("mine.py:Mien", {}, "did you mean 'Mine'"),
        ("mine.py:Mine", {"shar": 1}, "did you mean 'share'"),
        ("gone.py:Mine", {}, "no file"),
        ("broken.py:Mine", {}, "SyntaxError"),
        ("collections:Counter", {}, "no method schedule"),
    ],
)
def test_loading_errors(folder, reference, options, message):
    (folder / "mine.py").write_text(SOURCE)
    (folder / "broken.py").write_text("class Mine(\n")
    with pytest.raises(netsim.PluginError, match=message):
        netsim.get_scheduler(reference, **options)


def test_options_under_a_misspelt_name_are_refused():
    with pytest.raises(netsim.ScenarioError, match="did you mean 'sca'"):
        netsim.run("default", "sca", 1, overrides={"scheduler.scaa.options.x": 1})


def write(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(SOURCE if name.endswith(("mine.py", "baselines.py")) else "")


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (["traffic.py"], ["-c", "import netsim"]),
        (["schedulers/__init__.py", "schedulers/contract.py"], ["-c", "import netsim"]),
        (["schedulers/mine.py"], ["-c", "import netsim, schedulers.mine"]),
        (["traffic/__init__.py", "traffic/processes.py"], ["-m", "netsim", "scenarios"]),
        (["schedulers.py", "netsim"], ["netsim"]),
    ],
)
def test_a_shadowing_module_is_named(folder, files, words):
    write(folder, *files)
    (folder / "netsim").write_text("from netsim.cli import main")
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    assert f"{files[0].split('/')[0]} shadows urllc-netsim's own package" in done.stderr
    assert done.returncode == 1 and ("Traceback" in done.stderr) == ("-c" in words)


@pytest.mark.parametrize("is_package", [False, True])
@pytest.mark.parametrize(
    "reference",
    ["schedulers.mine:Mine", "schedulers.baselines:RoundRobin", "a.py:Mine", "b.py:Mine"],
)
def test_a_plug_in_from_a_package_of_our_name_is_told_so(folder, reference, is_package):
    write(folder, "schedulers/mine.py", "schedulers/baselines.py")
    write(folder, *["schedulers/__init__.py"] * is_package)
    (folder / "a.py").write_text("from schedulers.baselines import RoundRobin as Mine")
    (folder / "b.py").write_text("def Mine():\n    import schedulers.mine")
    with pytest.raises(netsim.PluginError, match="schedulers shadows urllc-netsim's own package"):
        netsim.get_scheduler(reference)
    assert netsim.get_scheduler("schedulers/mine.py:Mine") and netsim.get_scheduler("edf")


def put(name, place, value):
    def spoil(allocation, frame):
        array = getattr(allocation, name).astype(type(value))
        array[place] = value
        setattr(allocation, name, array)

    return spoil


def raise_the_limits(allocation, frame):
    frame.deadline_slots[0], frame.bits[0] = 6, 10**6
    allocation.owner[:] = 0


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda allocation, frame: 1 / 0, r"raised ZeroDivisionError.*test_plugins.py, line"),
        (lambda allocation, frame: sys.exit(), "raised SystemExit"),
        (lambda allocation, frame: "text", "returned str"),
        (lambda a, frame: setattr(a, "owner", a.owner.T), r"shape \(6, 8\)"),
        (lambda a, frame: setattr(a, "bits", None), "bits is not an array"),
        (lambda a, frame: setattr(a, "discard", [-1]), "discard has a negative"),
        (put("owner", (0, 0), 1), "not a user"),
        (put("owner", (0, 0), -2), "not a user"),
        (put("owner", (0, 0), 0.5), "fractions"),
        (put("owner", (0, 5), 0), "after its deadline"),
        (raise_the_limits, "after its deadline"),
        (put("power_w", (0, 0), np.nan), "finite and not negative"),
        (put("power_w", (0, 5), -1e-9), "finite and not negative"),
        (put("power_w", (0, 0), 0.25), "limit for one slot"),
        (put("power_w", (0, slice(2, 6)), 0.1), "power budget"),
        (put("bits", 0, 101), "100 waiting"),
        (put("bits", 0, -1), "100 waiting"),
        (put("bits", 0, np.nan), "NaN"),
    ],
)
def test_a_broken_rule_stops_the_run(one_user, even_power, tmp_path, spoil, message):
    class Broken(even_power):
        def schedule(self, frame):
            allocation = super().schedule(frame)
            return (spoil(allocation, frame) if frame.index == 7 else None) or allocation

    scenario = one_user(max_slots=2)
    scenario["cell"]["slot_power_dbm"] = 24
    with pytest.raises(netsim.PluginError, match=f"'Broken', in frame 7, .*{message}"):
        netsim.run(scenario, Broken(), 20, out=tmp_path)
    saved = netsim.load_frame(tmp_path / "failed/frame.npz")
    assert (saved.index, list(saved.bits), list(saved.deadline_slots)) == (7, [100], [2])
    kept = netsim.load(tmp_path / "failed")
    assert kept.partial and len(kept.packets) == 7


def test_feedback_tells_what_decoded_once_it_could_be_known(one_user, even_power):
    heard, offered = [], []

    class Listening(even_power):
        def schedule(self, frame):
            offered.append(frame.index)
            return super().schedule(frame)

        def on_feedback(self, feedback):
            heard.append((feedback.decoded[0], len(offered) - feedback.frame_index))

    packets = netsim.run(one_user(bits=165, link={"feedback_slots": 2}), Listening(), 100).packets
    assert heard == [(outcome == "delivered", 2) for outcome in packets["outcome"][:99]]


def test_a_dataclass_object_stays_an_object(one_user, even_power):
    @dataclass
    class Sized(even_power):
        most_bits: int

    result = netsim.run(one_user(), Sized(100), 5)
    assert result.manifest["scenario"]["schedulers"] == ["<Sized object>"]


def test_compiling_is_not_scheduler_time(one_user, even_power, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    monkeypatch.setattr("netsim.engine.base_station.perf_counter", lambda: clock[0])

    class CompilesTwice(even_power):
        def schedule(self, frame):
            clock[0] += 1
            if frame.index in (0, 5):
                with global_compiler_lock:
                    clock[0] += 100
            return super().schedule(frame)

    run = netsim.run(one_user(), CompilesTwice, frames=10).manifest["runs"][0]
    assert run["scheduler_s_per_frame"] == pytest.approx(1)


def test_round_off_in_bits_loses_no_packet(one_user, even_power):
    class Inexact(even_power):
        def schedule(self, frame):
            allocation = super().schedule(frame)
            allocation.bits = allocation.bits - 1e-12
            return allocation

    assert set(netsim.run(one_user(), Inexact, frames=20).packets["outcome"]) == {"delivered"}


def test_a_scheduler_may_swap_its_schedule_for_another_built_ins():
    class Swapping:
        schedule = netsim.get_scheduler("sca").schedule

        def on_start(self, run):
            self.schedule = netsim.get_scheduler("min-power").schedule

    swapped, direct = (netsim.run("default", each, 20).packets for each in (Swapping, "min-power"))
    assert swapped["sinr_db"].equals(direct["sinr_db"])
