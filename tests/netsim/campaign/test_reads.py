"""A stored point is reused only if everything that its plug-ins read is unchanged.

Each plug-in here spends a share of the power that it reads from somewhere, so the table shows
which value it had.
"""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import netsim

pytestmark = [
    pytest.mark.usefixtures("project", "data"),
    pytest.mark.filterwarnings("error::UserWarning", "ignore:.*(held points|has no copy)"),
    pytest.mark.filterwarnings("ignore:.*normal approximation", "ignore::RuntimeWarning"),
]
FULL_W = 10**-0.3  # 27 dBm
GRID = {"users.bits": [110, 130]}
HEAD = """
import functools, glob, importlib, logging, os, runpy, sqlite3, subprocess, tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import h5py, numpy as np, pandas as pd, pyarrow as pa, pyarrow.csv, pyarrow.parquet as pq
from even import Even

def cfg(name):
    return os.path.join(os.path.dirname(__file__), "cfg", name)
"""
TEXT = "float(Path(cfg('share.txt')).read_text())"
WHEN = {
    "import": "SHARE = {0}\nMine = lambda: Even(SHARE)",
    "constructor": "Mine = lambda: Even({0})",
    "schedule": """
class Mine(Even):
    def schedule(self, frame):
        self.share = {0}
        return super().schedule(frame)
""",
}
READERS = [
    TEXT,
    "float(Path('c' + 'fg', 'share.txt').read_text())",
    "np.loadtxt(cfg('share.txt'))",
    "np.fromfile(cfg('share.txt'), sep=' ')[0]",
    "np.load(cfg('share.npy'), mmap_mode='r')[0]",
    "pd.read_csv(cfg('share.csv')).share[0]",
    "pd.read_parquet(cfg('parts')).share[0]",
    "pq.read_table(cfg('parts/0.parquet'))['share'][0].as_py()",
    "pa.csv.read_csv(cfg('share.csv'))['share'][0].as_py()",
    "float(pa.memory_map(cfg('share.txt')).read())",
    "h5py.File(cfg('share.h5'))['share'][()]",
    "ThreadPoolExecutor().submit(np.loadtxt, cfg('share.txt')).result()",
    "runpy.run_path(cfg('values.py'))['SHARE']",
    "importlib.import_module('cfg.' + 'values').SHARE",
    "float(os.environ['SHARE'])",
    "1 - os.path.exists(cfg('half')) / 2",
    "1 - Path(cfg('half')).is_file() / 2",
    "1 - len(glob.glob(cfg('ha*'))) / 2",
    "1 - len(list(Path(cfg('')).rglob('ha*'))) / 2",
    "1 - ('half' in os.listdir('cfg')) / 2",
]


@pytest.fixture
def data(project, monkeypatch):
    """Gives a function that writes a share of the power into every kind of file."""

    def write(share, folder=project / "cfg"):
        (folder / "parts").mkdir(parents=True, exist_ok=True)
        (folder / "share.txt").write_text(str(share))
        (folder / "values.py").write_text(f"SHARE = {share}")
        np.save(folder / "share.npy", [share])
        table = pd.DataFrame({"share": [share]})
        table.to_csv(folder / "share.csv")
        table.to_parquet(folder / "parts/0.parquet")
        with h5py.File(folder / "share.h5", "w") as file:
            file["share"] = share
        with closing(sqlite3.connect(folder / "share.db")) as database:
            table.to_sql("t", database, index=False, if_exists="replace")
        if share == 0.5:
            (folder / "half").touch()
        monkeypatch.setenv("SHARE", str(share))

    write(1)
    before = set(sys.modules)
    yield write
    for name in {"even", "cfg", "cfg.values", "helper", "mine"} - before:
        sys.modules.pop(name, None)


def plug_in(code, name="mine.py"):
    Path(name).write_text(HEAD + code)


def shares(schedulers=("mine.py:Mine",), grid=GRID, scenario="s.toml", out="o", **options):
    table = netsim.sweep(scenario, grid, schedulers=schedulers, frames=5, out=out, **options)
    assert set(table["error"]) == {""}
    assert_frame_equal(netsim.load_campaign(out), table)
    return list((table.query("user == 'cell'")["power_w"] / FULL_W).round(6))


@pytest.mark.parametrize(
    ("when", "reader"),
    [("import", TEXT), ("schedule", TEXT), *(("constructor", reader) for reader in READERS)],
)
def test_points_run_again_just_when_what_they_read_has_changed(
    performed, data, project, monkeypatch, when, reader
):
    monkeypatch.syspath_prepend(project)
    plug_in(WHEN[when].format(reader))
    assert shares() == shares() == [1, 1] and len(performed) == 2
    earlier = netsim.load_campaign("o")
    data(0.5)
    assert shares() == shares() == [0.5, 0.5] and len(performed) == 4
    assert_frame_equal(netsim.load_campaign("o/earlier/1"), earlier)


def test_the_reported_plug_in_loses_all_once_its_gain_is_gone(performed):
    Path("mine.py").write_text(
        "import dataclasses, os\nimport netsim\n"
        "class Mine:\n"
        "    def __init__(self):\n"
        '        file = os.path.join(os.path.dirname(__file__), "cfg", "gain.txt")\n'
        "        self.scale = float(open(file).read())\n"
        '        self.inner = netsim.get_scheduler("sca")\n'
        "    def schedule(self, frame):\n"
        "        return self.inner.schedule(dataclasses.replace(frame, gains=frame.gains * "
        "self.scale))\n"
    )
    for gain, loss, jobs in (("1", 0, 1), ("1", 0, 1), ("1e-9", 1, 2)):
        Path("cfg/gain.txt").write_text(gain)
        grid = {"cell.power_dbm": [40]}
        table = netsim.sweep("default", grid, schedulers=["mine.py:Mine"], frames=20, out="o")
        assert set(table["loss"]) == {loss} and len(performed) == jobs


def test_a_value_that_a_helper_keeps_counts_for_every_point_and_no_other_scheduler(performed, data):
    plug_in(f"share = functools.cache(lambda: {TEXT})", "helper.py")
    plug_in("import helper\nMine = lambda: Even(helper.share())")
    plug_in("import helper\nOther = lambda: Even(helper.share() / 2)", "other.py")
    schedulers = ["mine.py:Mine", "other.py:Other", "even.py:Even"]
    assert shares(schedulers) == [1, 0.5, 1] * 2
    inputs = json.loads(Path("o/manifest.json").read_text())["inputs"]
    read = {"mine.py", "other.py", "even.py", "helper.py", "share.txt"}
    assert {Path(name).name for name in inputs} == read
    data(0.5)
    assert shares(schedulers) == [0.5, 0.25, 1] * 2 and len(performed) == 6 + 4


@pytest.mark.slow
def test_a_real_worker_hands_no_helper_from_one_plug_in_to_the_next(no_report, data):
    plug_in(f"SHARE = {TEXT}", "helper.py")
    plug_in("import helper\nMine = lambda: Even(helper.SHARE)")
    plug_in("import helper\nOther = lambda: Even(helper.SHARE / 2)", "other.py")
    schedulers = ["other.py:Other", "even.py:Even", "mine.py:Mine"]
    assert shares(schedulers, workers=1) == [0.5, 1, 1] * 2
    first = {(file, file.stat().st_mtime_ns) for file in Path("o/points").iterdir()}
    data(0.5)
    assert shares(schedulers, workers=1) == [0.25, 1, 0.5] * 2
    assert sum(file.stat().st_mtime_ns == written for file, written in first) == 2


def test_a_module_that_was_missing_is_noticed(performed):
    plug_in("try:\n from helper import SHARE\nexcept ImportError:\n SHARE = 1\n")
    plug_in(Path("mine.py").read_text() + "Mine = lambda: Even(SHARE)")
    assert shares() == [1, 1]
    Path("helper.py").write_text("SHARE = 0.5")
    assert shares() == [0.5, 0.5]


def test_a_library_that_keeps_a_file_or_is_installed_again(performed, data, tmp_path, monkeypatch):
    site = tmp_path / "site-packages"
    (site / "lab-1.dist-info").mkdir(parents=True)
    (site / "lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    (site / "lab-1.dist-info/RECORD").write_text("helper.py,sha256=a,1\n")
    (site / "helper.py").write_text("import pathlib\nT = pathlib.Path('cfg/share.txt').read_text()")
    monkeypatch.syspath_prepend(site)
    for name in ("mine.py", "other.py"):
        plug_in("import helper\nMine = lambda: Even(float(helper.T))", name)
    schedulers = ["mine.py:Mine", "other.py:Mine"]
    assert shares(schedulers) == shares(schedulers) == [1] * 4 and len(performed) == 4
    data(0.5)
    assert shares(schedulers) == [0.5] * 4
    (site / "helper.py").write_text("T = 0.25")
    (site / "lab-1.dist-info/RECORD").write_text("helper.py,sha256=b,1\n")
    assert shares(schedulers) == [0.25] * 4


@pytest.mark.parametrize(
    "writing",
    [
        "print(1, file=open(cfg('run.log'), 'a'))",
        "Path(cfg('run.log')).exists(), Path(cfg('run.log')).write_text(str(os.urandom(4)))",
        "os.makedirs('logs/a', exist_ok=True), np.save('logs/a/x', np.frombuffer(os.urandom(8)))",
        "pd.DataFrame({'a': [1]}).to_csv(log, mode='a', header=not os.path.exists(log))",
        "logging.FileHandler(log).stream.write('a')",
        "os.listdir(cfg('')), open(cfg('run.log'), 'a').write('a')",
        "h5py.File(f'{os.urandom(4).hex()}.h5', 'w').close()",
        "f = h5py.File(cfg('log.h5'), 'w'); f['a'] = np.frombuffer(os.urandom(8)); f.close()",
        "pd.DataFrame({'a': [os.urandom(4)]}).to_parquet(Path(cfg('log.parquet')))",
        "pq.write_table(pa.table({'a': [os.urandom(4)]}), 'log.parquet')",
        "f = tempfile.NamedTemporaryFile(); Path(f.name).read_bytes(); f.close()",
    ],
)
def test_what_a_plug_in_only_writes_is_no_input(performed, writing):
    plug_in(f"def Mine(log):\n {writing}\n return Even()")
    overrides = {"scheduler.Mine.options.log": "mine.log"}
    assert shares(overrides=overrides) == shares(overrides=overrides) and len(performed) == 2


@pytest.mark.parametrize(
    ("reader", "cause"),
    [
        (
            "float(subprocess.check_output([os.sys.executable, '-c', "
            "'print(open(\"cfg/share.txt\").read())']))",
            "another program",
        ),
        ("sqlite3.connect(cfg('share.db')).execute('select * from t').fetchone()[0]", "a database"),
        ("__import__('pydantic_core') and 1", "the compiled package pydantic_core"),
    ],
)
def test_reads_that_cannot_be_seen_are_never_trusted_unless_declared(
    performed, data, reader, cause
):
    plug_in(WHEN["constructor"].format(reader))
    for jobs in (1, 2):
        with pytest.warns(UserWarning, match=f"uses {cause}.*input_files"):
            assert shares(grid={}) == [1] and len(performed) == jobs
    plug_in(WHEN["constructor"].format(reader) + "\nMine.input_files = [cfg('share.txt')]")
    assert shares(grid={}) == shares(grid={}) and len(performed) == 3
    data(0.5)
    assert shares(grid={}) and len(performed) == 4


@pytest.mark.parametrize(
    "code",
    [
        "table = pq.read_table(file); pq.write_table(table, file)",
        "table = pd.read_parquet(file); table.to_parquet(file)",
    ],
)
def test_a_table_that_is_read_and_then_written_again_is_an_input(performed, code):
    plug_in(
        f"file = cfg('parts/0.parquet')\n{code}\nMine = lambda: Even(np.array(table['share'])[0])"
    )
    assert shares(grid={}) == [1]
    pd.DataFrame({"share": [0.5]}).to_parquet("cfg/parts/0.parquet")
    assert shares(grid={}) == [0.5]


def test_input_files_must_be_paths():
    plug_in("class Mine(Even):\n input_files = 'a.txt'")
    with pytest.raises(netsim.PluginError, match="input_files must be a list of paths"):
        netsim.get_scheduler("mine.py:Mine")


NOTEBOOK = """
from pathlib import Path
from even import Even

def reader(name):
    return lambda: float(Path("cfg", name + ".txt").read_text())

class Reading(Even):
    def __init__(self, read=reader("share")):
        self.read = read

    def schedule(self, frame):
        self.share = self.read()
        return super().schedule(frame)
"""


def test_an_object_or_a_closure_from_python(performed, data, project, monkeypatch):
    monkeypatch.syspath_prepend(project)
    exec(NOTEBOOK, cell := {"__name__": "__main__"})
    schedulers = [cell["Reading"], cell["Reading"](cell["reader"]("share"))]
    assert shares(schedulers) == shares(schedulers) == [1] * 4 and len(performed) == 4
    data(0.5)
    assert shares(schedulers) == [0.5] * 4


SOURCES = f"""
class Traffic:
    def arrivals(self, rng):
        return np.arange(4 * {TEXT}) * 6 / 14e3

class Channel:
    def fading(self, *_):
        return {TEXT} ** 20
"""


@pytest.mark.parametrize(
    ("overrides", "column", "values"),
    [
        ({"users.traffic": {"kind": "plugin", "use": "mine.py:Traffic"}}, "packets", [4, 2]),
        ({"channel": {"fading": "plugin", "use": "mine.py:Channel"}}, "loss", [0, 1]),
    ],
)
def test_traffic_sources_and_channel_models(performed, data, overrides, column, values):
    plug_in(SOURCES)
    for share, value in zip([1, 1, 0.5], [values[0], *values], strict=True):
        Path("cfg/share.txt").write_text(str(share))
        table = netsim.sweep("s.toml", {}, frames=5, overrides=overrides, out="o")
        assert set(table[column]) == {value}
    assert len(performed) == 2


def test_copies_of_a_plug_in_have_their_own_data_and_helpers(performed, data):
    for folder, share in (("a", 1), ("b", 0.5)):
        data(share, Path(folder, "cfg"))
        shutil.copy("even.py", folder)
        plug_in(f"SHARE = {TEXT}", f"{folder}/helper.py")
        plug_in("from helper import SHARE\nMine = lambda: Even(SHARE)", f"{folder}/mine.py")
    copies = ["a/mine.py:Mine", "b/mine.py:Mine"]
    assert shares(["Mine"], {"scheduler.Mine.use": copies}) == [1, 0.5]
    assert shares(["Mine"], {"scheduler.Mine.use": copies[::-1]}) == [0.5, 1]
    summary = netsim.compare("s.toml", copies, 5).summary.query("user == 'cell'")
    assert list(summary["power_w"]) == pytest.approx([FULL_W, FULL_W / 2])


def test_two_plug_ins_of_one_point_have_a_helper_each(performed):
    for folder in ("a", "b"):
        Path(folder).mkdir()
        shutil.copy("even.py", folder)
        Path(folder, "helper.py").write_text("N = 1")
    plug_in("from helper import N\nMine = lambda: Even(N)", "a/mine.py")
    plug_in("from helper import N\nclass T:\n arrivals = lambda *_: [0.0] * N", "b/mine.py")
    options = {"schedulers": ["a/mine.py:Mine"], "frames": 5, "out": "o"}
    options["overrides"] = {"users.traffic": {"kind": "plugin", "use": "b/mine.py:T"}}
    for packets in (1, 1, 10):
        Path("b/helper.py").write_text(f"N = {packets}")
        assert set(netsim.sweep("s.toml", {}, **options)["packets"]) == {packets}
    assert len(performed) == 2


def test_a_campaign_moves_with_its_project(performed, data, project, monkeypatch):
    plug_in(WHEN["import"].format(TEXT))
    assert shares() == [1, 1]
    copy = shutil.copytree(project, project.parent / "deeper/copy")
    monkeypatch.chdir(copy.parent)
    where = {"schedulers": ["copy/mine.py:Mine"], "scenario": "copy/s.toml"}
    assert shares(**where, out="copy/o") == [1, 1] and len(performed) == 2
    data(0.5, copy / "cfg")
    assert shares(**where, out=project / "o") == shares(**where, out="copy/o") == [0.5, 0.5]


def test_a_full_path_in_the_code_does_not_move(performed, data, project, monkeypatch):
    plug_in(WHEN["import"].format(f"float(Path({str(project)!r}, 'cfg/share.txt').read_text())"))
    assert shares() == shares() == [1, 1] and len(performed) == 2
    monkeypatch.chdir(shutil.copytree(project, project.with_name("copy")))
    data(0.5)
    assert shares() == [0.5, 0.5]


@pytest.mark.parametrize("path", ["Path('cfg/share.txt')", "(Path.cwd() / 'cfg/share.txt')"])
def test_a_path_from_the_working_folder_follows_it(performed, data, project, monkeypatch, path):
    plug_in(WHEN["import"].format(f"float({path}.read_text())"))
    assert shares() == [1, 1]
    data(0.5, project / "other/cfg")
    monkeypatch.chdir("other")
    assert shares(["../mine.py:Mine"], scenario="../s.toml", out="../o") == [0.5, 0.5]


def test_data_that_changes_during_a_campaign_is_not_mixed(performed, monkeypatch):
    plug_in(WHEN["constructor"].format(TEXT))
    perform = netsim.jobs.local.Processes.perform

    def edit_before_the_second(self, payload):
        if performed:
            Path("cfg/share.txt").write_text("0.5")
        return perform(self, payload)

    monkeypatch.setattr("netsim.jobs.local.Processes.perform", edit_before_the_second)
    table = netsim.sweep("s.toml", GRID, schedulers=["mine.py:Mine"], frames=5, out="o")
    assert list(table["status"]) == ["done", "done", "failed"]
    assert table["error"][2].startswith("share.txt changed while the campaign was running")


def test_a_capacity_search(performed):
    plug_in(WHEN["import"].format(TEXT))
    options = {"schedulers": ["mine.py:Mine"], "resolution": 10, "low": 7, "high": 67, "out": "o"}
    options["overrides"] = {"users.loss_target": 0.1, "channel.fading": "none"}
    first = netsim.capacity("s.toml", "power", **options)
    jobs = len(performed)
    assert_frame_equal(netsim.capacity("s.toml", "power", **options).probes, first.probes)
    assert len(performed) == jobs
    Path("cfg/share.txt").write_text("0.01")
    assert netsim.capacity("s.toml", "power", **options).summary["met"][0] == 27 + 20
    assert first.summary["met"][0] == 27
    assert_frame_equal(netsim.load_campaign("o/earlier/1"), first.probes)
    assert not Path("o/earlier/2").exists()


def test_a_coverage(performed, one_user):
    plug_in(WHEN["import"].format(TEXT))
    hall = one_user(snr_db=None, bits=8, loss_target=0.2)
    hall["layout"] = {"sites": [1, 1], "neighbour_load": 1}
    options = {"schedulers": ["mine.py:Mine"], "drops": 1, "frames": 30, "out": "o"}
    for share, verdict, jobs in (("1", "met", 1), ("1", "met", 1), ("1e-12", "missed", 2)):
        Path("cfg/share.txt").write_text(share)
        users = netsim.coverage(hall, estimate=False, **options).users
        assert list(users["verdict"]) == [verdict] and len(performed) == jobs
    assert list(netsim.load_campaign("o/earlier/1")["verdict"]) == ["met"]


@pytest.mark.parametrize("replications", [1, 2])
@pytest.mark.parametrize("scheduler", ["mine.py:Mine", "mine:Mine"])
def test_an_estimate(performed, error, scheduler, replications):
    plug_in(f"SHARE = {TEXT}", "helper.py")
    plug_in("from helper import SHARE\nMine = lambda: Even(SHARE)")
    options = {"overrides": {"channel.fading": "none"}, "replications": replications, "out": "o"}
    times = []
    for share in (1, 1, 0.5):
        Path("cfg/share.txt").write_text(str(share))
        found = netsim.estimate_loss("s.toml", scheduler, 50, **options)
        assert found.value == pytest.approx(error(10 * share, 48, 120), rel=0.3)
        times.append({file.stat().st_mtime_ns for file in Path("o/points").iterdir()})
    assert times[0] == times[1] != times[2]


@pytest.mark.parametrize("is_object", [False, True])
def test_an_estimate_does_not_vouch_for_what_was_loaded_before(
    no_report, project, monkeypatch, is_object
):
    plug_in(WHEN["import"].format(TEXT))
    monkeypatch.syspath_prepend(project)

    def loss(share):
        Path("cfg/share.txt").write_text(str(share))
        sys.modules.pop("mine", None)  # as in a new run of a script
        module = __import__("mine")
        return netsim.estimate_loss(
            "s.toml", module.Mine() if is_object else "mine:Mine", 50, out="o"
        )

    assert loss(1).value < 0.9 < loss(1e-6).value


def test_each_run_of_a_session_sees_the_data_as_it_is(data):
    plug_in(f"SHARE = {TEXT}", "helper.py")
    plug_in("from helper import SHARE\nMine = lambda: Even(SHARE)")
    for share in (1, 0.5):
        data(share)
        summary = netsim.run("s.toml", "mine.py:Mine", 5).summary
        assert summary["power_w"][0] == pytest.approx(share * FULL_W)


@pytest.mark.filterwarnings("ignore:.* has no copy of", "ignore:the run goes")
def test_no_point_holds_a_full_path(performed, tmp_path):
    (outside := tmp_path / "My Data").mkdir()
    (outside / "t.csv").write_text("time_s\n0\n0.001\n")
    reading = "len(open(cfg('../../My Data/t.csv')).read()) / 100"
    plug_in(WHEN["schedule"].format(f"{reading} if frame.bits[0] == 110 else open(cfg('absent'))"))
    grid = GRID | {"users.traffic.file": [str(outside / "t.csv")]}
    options = {"schedulers": ["mine.py:Mine"], "frames": 5}
    options["overrides"] = {"users.traffic": {"kind": "trace", "file": outside / "t.csv"}}
    for out, estimate in (("o/counted", False), ("o/estimated", True)):
        table = netsim.sweep("s.toml", grid, **options, estimate=estimate, out=out)
        assert list(table["status"]) == ["done", "done", "failed"]
        assert "'absent' (mine.py, line" in table["error"][2]
    for file in filter(Path.is_file, Path("o").rglob("*")):
        text = file.read_bytes().decode(errors="replace")
        if file.suffix == ".parquet":
            text += pd.read_parquet(file).to_csv()
        assert str(tmp_path) not in text, file


@pytest.mark.slow
def test_an_upgrade_under_one_version_number_reuses_nothing(tmp_path):
    installed = tmp_path / "installed"
    for package in ("netsim", "schedulers", "traffic"):
        shutil.copytree(Path(netsim.__file__).parents[1] / package, installed / package)
    script = f"""
import sys; sys.path.insert(0, {str(installed)!r})
import netsim.api.campaigns, netsim.api.reporting, pathlib
netsim.api.reporting.report_on = lambda folder: None
if len(sys.argv) > 1:
    file = pathlib.Path({str(installed)!r}, "netsim/campaign/points.py")
    file.write_text(file.read_text().replace('["summary"]', '["summary"].assign(loss=7.0)'))
print(netsim.sweep("s.toml", {{}}, frames=5, workers=1, out="o").iloc[-1].to_dict())
"""

    def cell(*words):
        return subprocess.check_output([sys.executable, "-c", script, *words], text=True)

    assert "'status': 'done'" in cell()
    shutil.copytree("o", "kept")
    shutil.rmtree("o/points")
    assert "start Python again" in cell("upgrade while it runs")
    shutil.copytree("kept/points", "o/points")
    assert "'loss': 7.0" in cell()
