"""A result says nothing of the machine that made it, and its manifest runs wherever it goes."""

import base64
import hashlib
import json
import platform
import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import netsim
from netsim.api.reporting import report_on
from netsim.storage import copies
from netsim.storage.privacy import without_folders

pytestmark = pytest.mark.usefixtures("study", "in_process")
STORED = Path(__file__).parents[2] / "stored"
USER = "Ada Byron"
PLUG_INS = """
from pathlib import Path
import numpy as np
import netsim
import study_helper

class Scaled:
    def __init__(self, table=None, log=None, folder=None):
        self.share = float((Path(__file__).parent / "cfg" / "share.txt").read_text())
        self.share *= study_helper.SHARE * (float(Path(table).read_text()) if table else 1)
        if log:
            with open(log, "a") as file:
                file.write("built")

    def schedule(self, frame):
        owner = np.zeros((frame.gains.shape[1], frame.slots), int)
        owner[:, frame.deadline_slots[0] :] = -1
        power_w = (owner == 0) * self.share * frame.power_w / owner.size
        return netsim.Allocation(owner, power_w, frame.bits * (np.arange(len(frame.bits)) == 0))

class Broken:
    def schedule(self, frame):
        if frame.index > 3:
            open(Path(__file__).with_name("absent.txt"))
        return netsim.get_scheduler("edf").schedule(frame)

class Ticks:
    def arrivals(self, rng):
        return (n * 2e-3 for n in range(10**6))

class Flat:
    def fading(self, user, time_s, frequencies_hz, rng, user_rng):
        return rng.exponential()
"""
FROM_WORKING_FOLDER = PLUG_INS.replace('__file__).parent / "cfg" / "share.txt"', '"data/half.txt")')
SCENARIO = """
frames = 40
schedulers = ["code/mine.py:Scaled"]
cell = { subcarriers = 8 }
channel = { fading = "plugin", use = "code/mine.py:Flat" }
[[users]]
name = "traced"
snr_db = 10
bits = 60
deadline_ms = 1
error_target = 0.01
traffic = { kind = "trace", file = "data/t.csv" }
[[users]]
name = "ticking"
snr_db = 10
bits = 60
deadline_ms = 1
error_target = 0.01
traffic = { kind = "plugin", use = "code/mine.py:Ticks" }
"""
HALL = """
frames = 20
schedulers = ["code/mine.py:Scaled"]
layout = { sites = [1, 1] }
cell = { subcarriers = 8 }
[[users]]
name = "machine"
positions_file = "data/places.csv"
bits = 60
deadline_ms = 1
error_target = 0.01
traffic = { kind = "trace", file = "data/t.csv" }
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The working folder, which is in the user's home."""
    files = {
        "s.toml": SCENARIO,
        "hall.toml": HALL,
        "code/mine.py": PLUG_INS,
        "code/study_helper.py": "SHARE = 0.5\n",
        "code/cfg/share.txt": "0.8",
        "data/t.csv": "time_s\n0\n0.003\n0.006\n",
        "data/places.csv": "x_m,y_m\n10,20\n40,30\n",
        "data/gains.csv": "gain_db\n0\n-3\n-9\n2\n",
        "data/half.txt": "0.5",
        "../other/t.csv": "time_s\n0\n0.004\n",
    }
    folder = tmp_path / USER / "study"
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    monkeypatch.setenv("HOME", str(folder.parent))
    monkeypatch.chdir(folder)
    yield folder
    sys.modules.pop("study_helper", None)


@pytest.fixture
def no_pictures(monkeypatch, no_report):
    monkeypatch.setattr("netsim.api.reporting.report_on_run", lambda result, folder: None)


@pytest.fixture
def leaks(tmp_path):
    """The files that name the user or the test's folder, also in a table or an embedded picture."""

    def contents(file):
        stored = file.read_bytes()
        if file.suffix == ".parquet":
            table = pd.read_parquet(file)
            return stored + f"{table.to_csv()}{table.attrs}".encode()
        return stored + b"".join(map(base64.b64decode, re.findall(rb'base64,([^"]*)', stored)))

    def find(*places):
        words = [word.encode() for word in (*USER.split(), tmp_path.name, tmp_path.parent.name)]
        files = [file for place in places for file in (place, *place.rglob("*")) if file.is_file()]
        assert files
        return [file for file in files if any(word in contents(file) for word in words)]

    return find


@pytest.fixture
def send(study, tmp_path_factory, monkeypatch):
    """Gives a colleague the result alone, and destroys the study."""

    def move(folder):
        inbox = tmp_path_factory.mktemp("colleague") / "mail" / "inbox"
        inbox.mkdir(parents=True)
        received = Path(shutil.move(folder, inbox))
        monkeypatch.chdir(inbox)
        shutil.rmtree(study.parent)
        sys.modules.pop("study_helper", None)
        return received

    return move


def test_a_run_repeats_from_its_folder_alone(study, leaks, send):
    options = {"table": str(study / "data/half.txt"), "log": str(study / "built.log")}
    Path("link.csv").symlink_to("../other/t.csv")
    overrides = {"scheduler.Scaled.options": options, "users.traced.traffic.file": "link.csv"}
    netsim.run(study / "s.toml", overrides=overrides)
    first = netsim.run(study / "s.toml", overrides=overrides, out="o")
    packets, received = first.packets, send("o")
    again = netsim.run(received / "manifest.json", out="again")
    assert again.packets.equals(packets)
    assert again.summary["power_w"].equals(first.summary["power_w"])
    assert again.manifest["inputs"] == first.manifest["inputs"]
    assert not leaks(received) and not list(received.rglob("*.pyc"))


@pytest.mark.usefixtures("no_pictures")
def test_so_does_a_dict_with_a_channel_file_and_a_module(study, one_user, leaks, send, monkeypatch):
    monkeypatch.chdir("code")
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    channel = {"fading": "replay", "file": study / "data/gains.csv", "normalise": "mean"}
    scenario = one_user(traffic={"kind": "trace", "file": "~/other/t.csv"}) | {"channel": channel}
    packets = netsim.run(scenario, "mine:Scaled", 20, out=study / "o").packets
    sys.modules.pop("mine", None)
    received = send(study / "o")
    assert netsim.run(received).packets.equals(packets) and not leaks(received)


@pytest.mark.parametrize(
    "words",
    [
        "estimate s.toml --frames 20",
        "sweep s.toml --metric loss --vary users.traced.traffic.file=../other/t.csv,data/t.csv",
        "capacity s.toml --search power --resolution 50",
        "coverage hall.toml --frames 20",
    ],
)
def test_so_does_a_campaign(command, leaks, send, words):
    scenario = words.split()[1]
    first_point = {"users.traced.traffic.file": "../other/t.csv"} if "sweep" in words else {}
    packets = netsim.run(scenario, frames=20, overrides=first_point).packets
    for _ in range(2):  # the second time, every point is reused
        assert command(f"{words} --out ../../o")[0] == 0
    received = send("../../o")
    assert not leaks(received)
    for manifest in received.rglob("manifest.json"):
        again = netsim.run(manifest, frames=20, overrides={"until_decided": False})
        assert again.packets.equals(packets)


@pytest.mark.usefixtures("no_pictures")
def test_the_advice_to_run_in_another_folder_is_stored_without_its_name(leaks):
    Path("code/mine.py").write_text(
        PLUG_INS.replace('Path(__file__).with_name("absent.txt")', '"other"')
    )
    with pytest.warns(RuntimeWarning, match="run the command in"):
        netsim.sweep("s.toml", {}, schedulers=["code/mine.py:Broken"], out="o")
    assert not leaks(Path("o"))


def test_failures_name_files_without_their_folders(leaks):
    with pytest.raises(netsim.PluginError):
        netsim.compare("s.toml", ["edf", "code/mine.py:Broken"], out="run")
    with pytest.warns(RuntimeWarning, match="failed"):
        table = netsim.sweep("s.toml", {}, schedulers=["code/mine.py:Broken"], out="sweep")
    assert "absent.txt" in table["error"][0] and "mine.py, line" in table["error"][0]
    assert not leaks(Path("run"), Path("sweep"))


@pytest.mark.usefixtures("no_pictures")
def test_swept_files_of_one_name_stay_apart(study, leaks):
    key, files = "users.traced.traffic.file", [study / "data/t.csv", study.parent / "other/t.csv"]
    table = netsim.sweep("s.toml", {key: files}, out="o").query("user == 'traced'")
    assert dict(zip(table[key], table["packets"], strict=True)) == {"data/t.csv": 3, "t.csv (2)": 2}
    assert not leaks(Path("o"))


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("is_large", [True, False])
def test_a_large_or_telling_file_is_not_copied_but_found_in_its_project(
    study, leaks, send, monkeypatch, is_large
):
    trace = Path("data/t.csv")
    remark = "x" * 5000 if is_large else f"exported to {trace.resolve()}"
    trace.write_text(f"# {remark}\n{trace.read_text()}")
    monkeypatch.setattr(copies, "MAX_BYTES", 4000)
    with pytest.warns(UserWarning, match=r"no copy of .*t\.csv"):
        packets = netsim.run("s.toml", out="results/first").packets
    assert not list(Path("results").rglob("t.csv")) and not leaks(Path("results"))
    moved = send(study)
    assert netsim.run(moved / "results/first").packets.equals(packets)
    (moved / trace).write_text("time_s\n0\n")
    with pytest.raises(netsim.ScenarioError, match=r"data.t\.csv has changed"):
        netsim.run(moved / "results/first")
    (moved / trace).rename("another.csv")
    with pytest.raises(netsim.ScenarioError, match=r"t\.csv.* is missing; put it"):
        netsim.run(moved / "results/first")
    with pytest.warns(UserWarning, match=r"no copy of t\.csv"):
        netsim.run(moved / "results/first", overrides={"users.traced.traffic.file": "another.csv"})


@pytest.mark.usefixtures("no_pictures")
def test_a_file_in_a_hidden_folder_is_not_copied():
    Path("../.keys").mkdir()
    Path("../.keys/key.txt").write_text("1")
    with pytest.warns(UserWarning, match="key.txt is hidden"):
        netsim.run(
            "s.toml", overrides={"scheduler.Scaled.options.table": "../.keys/key.txt"}, out="o"
        )
    assert not list(Path("o").rglob("key.txt"))


@pytest.mark.usefixtures("no_pictures")
def test_a_later_change_to_an_input_never_reaches_a_repeat(monkeypatch):
    first = netsim.run("s.toml", out="o")
    Path("data/t.csv").write_text("time_s\n0\n")
    Path("code/cfg/share.txt").write_text("0.001")
    assert netsim.run("o").packets.equals(first.packets)
    with monkeypatch.context() as patch, pytest.raises(netsim.ScenarioError, match="may read it"):
        patch.chdir("code")
        netsim.run("../o")
    next(Path("o/inputs").rglob("t.csv")).write_text("time_s\n1\n")
    with pytest.raises(netsim.ScenarioError, match=r"t\.csv has changed"):
        netsim.run("o")


@pytest.mark.usefixtures("no_pictures")
def test_a_run_that_is_replaced_takes_its_copies_along():
    netsim.run("s.toml", out="o")
    packets = netsim.run("o", out="o", overwrite=True).packets
    assert netsim.run("o").packets.equals(packets)
    netsim.run("default", "edf", frames=1, out="o", overwrite=True)
    assert not Path("o/inputs").exists()


@pytest.mark.usefixtures("no_pictures")
def test_a_campaign_keeps_the_copies_that_it_or_an_earlier_one_needs():
    netsim.sweep("s.toml", {}, out="o")
    assert len(list(Path("o/inputs").rglob("mine.py"))) == 1
    Path("data/t.csv").write_text("time_s\n0\n")
    with pytest.warns(UserWarning, match="earlier"):
        netsim.sweep("s.toml", {}, out="o")
    assert [netsim.run(folder).summary["packets"][0] for folder in ("o/earlier/1", "o")] == [3, 1]
    assert set(netsim.sweep("o", {}, out="o")["status"]) == {"done"}
    assert netsim.run("o").summary["packets"][0] == 1


def power_w(kind):
    if kind == "run":
        return netsim.run("s.toml", out="o").summary["power_w"]
    return netsim.sweep("s.toml", {}, out="o")["power_w"]


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_a_plug_in_is_copied_with_what_it_reads_elsewhere_in_its_project(leaks, send, kind):
    Path("code/mine.py").write_text(PLUG_INS.replace('"cfg" / "share.txt"', '"../data/half.txt"'))
    first, received = power_w(kind), send("o")
    assert netsim.run(received).summary["power_w"].equals(first) and not leaks(received)


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_a_plug_in_that_reads_outside_its_project_is_run_where_it_is(study, leaks, kind):
    (far := study.parent / "other/far.txt").write_text("0.5")
    plug_ins = PLUG_INS.replace('"cfg" / "share.txt"', '"../../other/far.txt"')
    Path("code/mine.py").write_text(plug_ins)
    with pytest.warns(UserWarning, match="outside its project"):
        first = power_w(kind)
    with pytest.warns(UserWarning, match="only if the plug-in finds that file"):
        assert netsim.run("o").summary["power_w"].equals(first) and not leaks(Path("o"))
    far.write_text("0.1")
    with pytest.raises(netsim.ScenarioError, match=r"far\.txt has changed"):
        netsim.run("o")


@pytest.mark.usefixtures("no_pictures")
def test_a_copy_that_reads_from_the_working_folder_says_where_to_run_it(send, monkeypatch):
    Path("code/mine.py").write_text(FROM_WORKING_FOLDER)
    first, received = power_w("run"), send("o")
    with pytest.raises(netsim.PluginError, match="run the command in ") as failure:
        netsim.run(received)
    monkeypatch.chdir(str(failure.value).rpartition("command in ")[2])
    assert netsim.run(received).summary["power_w"].equals(first)


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.filterwarnings("ignore:.*has no copy")
def test_the_way_from_a_plug_in_to_its_data_names_no_folder(
    study, leaks, performed, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    library = Path(shutil.copytree("code", tmp_path / "library"))
    (library / "mine.py").write_text(FROM_WORKING_FOLDER)
    Path("s.toml").write_text(SCENARIO.replace("code/", f"{library.as_posix()}/"))
    full_w = power_w("sweep")
    assert netsim.run("o").summary["power_w"].equals(full_w)
    assert power_w("sweep").equals(full_w) and len(performed) == 1 and not leaks(Path("o"))
    Path("data/half.txt").write_text("0.25")
    with pytest.warns(UserWarning, match="earlier"):
        assert list(power_w("sweep")) == pytest.approx(list(full_w / 2))


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("value", [range(3), {1: 2}, sys.prefix])
def test_an_option_that_cannot_be_stored_must_be_given_again(value):
    key = "scheduler.Scaled.options.folder"
    netsim.run("s.toml", overrides={key: value}, out="o")
    with pytest.raises(netsim.ScenarioError, match=f"cannot hold {key}"):
        netsim.run("o")
    netsim.run("o", overrides={key: value})


@pytest.mark.usefixtures("no_pictures")
def test_a_built_in_given_as_a_class_keeps_its_name_and_options():
    kind = type(netsim.get_scheduler("proportional-fair"))
    overrides = {"scheduler.proportional-fair.options.window_frames": 2}
    first = netsim.run("default", kind, 50, overrides=overrides, out="o")
    assert netsim.run("o").summary.equals(first.summary)


def as_a_release_stored_it(name, trace):
    manifest = json.loads(Path(shutil.copytree(STORED / name, "o"), "manifest.json").read_text())
    manifest["scenario"]["users"][0]["traffic"] = {"kind": "trace", "file": trace}
    manifest["inputs"] = {trace: hashlib.sha256(Path("data/t.csv").read_bytes()).hexdigest()}
    if "grid" in manifest:
        (key, values), *_ = manifest["grid"].items()
        manifest["grid"][key] = [f"{trace}{value}" for value in values]
        for point in manifest["points"]:
            point["labels"][key] = f"{trace}{point['labels'][key]}"
        manifest["points"][0] |= {"fingerprint": "none", "error": f"no file '{trace}'"}
    Path("o/manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        ("result-v1", f"/srv0/{USER}/"),
        ("sweep-v1", f"C:\\Users\\{USER}\\"),
        ("estimate-v1", f"/Users/{USER}/"),
        ("coverage-v1", f"/home/{USER}/"),
    ],
)
def test_a_releases_paths_stay_off_a_new_page(leaks, name, folder):
    as_a_release_stored_it(name, f"{folder}t.csv")
    assert "t.csv" in report_on(Path("o")).read_text("utf-8")
    assert leaks(Path("o")) == [Path("o/manifest.json")]


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.filterwarnings("ignore:.*(held points|nothing tells)")
def test_nor_do_they_reach_the_table_that_is_set_aside(leaks):
    as_a_release_stored_it("sweep-v1", f"/home/{USER}/t.csv")
    netsim.sweep("s.toml", {}, out="o")
    assert not leaks(Path("o/earlier"))


def test_a_releases_manifest_finds_its_inputs_in_a_moved_project():
    as_a_release_stored_it("result-v1", f"/home/{USER}/study/data/t.csv")
    assert netsim.run("o", "edf").summary["packets"][0] == 3


@pytest.mark.parametrize(
    ("error", "stored"),
    [
        ("no '/home/bo/My data/t.csv' (/home/bo/a.py, line 3)", "no 't.csv' (a.py, line 3)"),
        ("no ../../home/bo/t.csv or ~/t.csv", "no t.csv or t.csv"),
        (r"cannot open 'D:\\lab\\bo\\t.csv'", "cannot open 't.csv'"),
        (f"tcp://10.0.0.7:4000 on {platform.node()} died", "<host> on <host> died"),
        ("6/14 ms, in bit/s or UL / DL", "6/14 ms, in bit/s or UL / DL"),
    ],
)
def test_only_paths_and_hosts_leave_a_message(error, stored):
    assert without_folders({"error": error}) == {"error": stored}


def test_names_and_filters_are_never_taken_for_paths():
    scenario = {"users": [{"name": "/home/a", "traffic": {"filter": {"topic": ["/dev/imu"]}}}]}
    assert without_folders({"scenario": scenario}) == {"scenario": scenario}
