"""No command changes or removes a file that its folder's manifest does not account for."""

import json
import os
import shutil
from itertools import count
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import netsim
from netsim.api import reporting
from netsim.storage import paper
from netsim.storage.campaign import claim
from netsim.storage.estimate_folder import subfolders
from netsim.storage.names import folded
from netsim.storage.staging import staging

pytestmark = pytest.mark.usefixtures("project", "performed", "no_run_report")
STORED = Path(__file__).parents[2] / "stored"
DRAW = reporting.report_on
COMMANDS = {
    "run": "run s.toml --overwrite --out o",
    "sweep": "sweep s.toml --metric loss --out o",
    "capacity": "capacity s.toml --search power --resolution 50 --out o",
    "estimates": "estimate s.toml --frames 20 --out o",
    "paper": "paper --overwrite --out o",
}
OTHERS = (
    *("notes.txt", "audit.csv", "packets.csv", "tables/mine.parquet", "tables/notes.txt"),
    *("plots/mine.png", "plots/goodput_bps.png", "points/mine.parquet", "Even/notes.txt"),
    *("failed/frame.npz", "failed/manifest.json", "earlier/1/results.csv"),
    *(".unfinished/draft", ".new-idea/draft", "mine/.new-idea/draft"),
)


@pytest.fixture
def no_run_report(monkeypatch):
    monkeypatch.setattr(reporting, "report_on_run", lambda result, folder: None)


def seed(*names):
    for name in names:
        Path("o", name).parent.mkdir(parents=True, exist_ok=True)
        Path("o", name).write_text('{"mine": 1}')
    return contents()


def contents():
    return {path: path.read_bytes() for path in Path("o").rglob("*") if path.is_file()}


@pytest.mark.filterwarnings("ignore:.*held points")
@pytest.mark.parametrize("kind", ["run", "sweep", "capacity", "estimates"])
def test_other_names_stay_and_do_not_block_but_other_kinds_do(command, kind):
    theirs = seed(*OTHERS, *["capacity.csv"] * (kind != "capacity"))
    for again in ("--seed 1", "--seed 2"):
        assert command(f"{COMMANDS[kind]} {again}")[0] == 0
    before = contents()
    assert theirs.items() <= before.items()
    for other in COMMANDS.keys() - {kind}:
        code, text = command(COMMANDS[other])
        assert code == 1 and f"holds a '{kind}'" in text and contents() == before


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *(("run", name) for name in ("manifest.json", "report.html", "tables", ".lock")),
        *(("sweep", name) for name in ("manifest.json", "plots/loss.png", "points", "earlier")),
        *(("capacity", name) for name in ("capacity.csv", "plots/capacity.png", "plots")),
        *(("estimates", name) for name in ("summary.csv", "estimate.html", "Even/tail.csv")),
        *(("estimates", name) for name in ("Even", "Even/manifest.json")),
        *(("paper", name) for name in ("paper.json", "power.csv")),
    ],
)
def test_one_of_our_names_is_refused_before_simulating(command, performed, kind, name):
    theirs = seed(name)
    code, text = command(COMMANDS[kind])
    assert code == 1 and str(Path("o", name)) in text and "move it away" in text
    assert theirs.items() <= contents().items() and not performed


def test_a_run_asks_beforehand_for_every_file_that_it_writes(even_power):
    options = {"frames": 20, "audit": 1, "estimate": True}
    netsim.run("s.toml", **options, out="all")
    never = even_power(most_bits=-1)
    shutil.rmtree("all/inputs")  # which replace nothing
    for path in Path("all").rglob("*.*"):
        shutil.rmtree("o", ignore_errors=True)
        seed(path.relative_to("all"))
        with pytest.raises(netsim.StorageError, match=path.name):
            netsim.run("s.toml", never, **options, out="o", overwrite=True)


@pytest.mark.parametrize("name", ["summary.csv", "tables", "manifest.json", ".lock"])
@pytest.mark.parametrize("is_dangling", [False, True])
def test_a_link_is_not_ours(name, is_dangling):
    netsim.run("s.toml", out="o")
    Path("o/.lock").touch()
    target = Path("o", name).rename("elsewhere").absolute()
    Path("o", name).symlink_to("nowhere" if is_dangling else target)
    with pytest.raises(netsim.StorageError, match=name):
        netsim.run("s.toml", out="o", overwrite=True)


@pytest.mark.filterwarnings("ignore:.*had your changes")
def test_a_manifest_cannot_claim_what_is_outside_its_folder():
    netsim.run("s.toml", out="o")
    manifest = json.loads(Path("o/manifest.json").read_text())
    manifest["files"] += ["../even.py", str(Path("s.toml").absolute())]
    Path("o/manifest.json").write_text(json.dumps(manifest))
    netsim.run("s.toml", out="o", overwrite=True)
    assert Path("even.py").exists() and Path("s.toml").exists()


def test_a_failure_goes_beside_someone_elses_failed_folder(even_power):
    theirs = seed("failed/summary.csv", "failed/frame.npz")
    for first in ([], ["edf"], []):
        with pytest.raises(netsim.PluginError, match=r"failed-2.frame\.npz"):
            netsim.compare("s.toml", [*first, even_power(most_bits=-1)], out="o")
        assert Path("o/failed-2/summary.csv").exists() == bool(first)
    assert theirs.items() <= contents().items()


def test_a_file_that_comes_during_the_run_costs_neither_it_nor_the_result(even_power):
    scheduler = even_power()
    scheduler.on_start = lambda _: seed("summary.csv")
    with pytest.raises(netsim.StorageError, match=r"result is in .*unplaced"):
        netsim.run("s.toml", scheduler, out="o")
    assert "mine" in Path("o/summary.csv").read_text()
    assert len(netsim.load("o/unplaced").packets) == 100


@pytest.mark.parametrize("name", ["result-v1", "sweep-v1", "capacity-v1", "estimates-v1"])
def test_a_report_replaces_no_page_of_anothers(name):
    shutil.copytree(STORED / name, "o")
    theirs = seed("report.html", "estimate.html")
    with pytest.raises(netsim.StorageError, match=r"\.html: no netsim manifest"):
        DRAW(Path("o"))
    assert contents() == theirs


@pytest.mark.filterwarnings("ignore:.*held points", "ignore:nothing tells")
@pytest.mark.parametrize(
    ("name", "kind", "outdated"),
    [
        ("result-v1", "run", "audit.csv"),
        ("result-estimates-v1", "run", "tables/estimate_typical_fades.parquet"),
        ("sweep-v1", "sweep", "plots/latency_p99_s.png"),
        ("capacity-v1", "capacity", "plots/capacity.png"),
        ("estimates-v1", "estimates", "estimate_tail.png"),
    ],
)
def test_the_first_releases_folders_are_still_ours(command, name, kind, outdated):
    shutil.copytree(STORED / name, "o")
    seed("tables/mine.parquet", "plots/mine.png")
    if outdated.endswith(".png"):
        Figure().savefig(Path("o", outdated))  # as that release did, with no mark of ours
    assert command(f"{COMMANDS[kind]} --scheduler edf")[0] == 0
    assert not Path("o", outdated).exists() and len(list(Path("o").rglob("mine.*"))) == 2


@pytest.mark.filterwarnings("ignore:nothing tells")
def test_the_first_releases_paper_is_replaced_when_asked():
    shutil.copytree(STORED / "paper-v1", "o")
    seed("users.pdf")
    paper.prepare(Path("o"), overwrite=True)
    paper.write(Path("o"), {}, {}, {})
    assert [path.name for path in Path("o").glob("[!.]*.*")] == ["paper.json"]
    assert "mine" in Path("o/replaced/users.pdf").read_text()


def test_a_kill_at_any_rename_leaves_a_folder_that_is_still_ours(monkeypatch):
    """The folder is copied before each, as a kill would leave it."""
    rename, numbers = os.replace, count()

    def copy_first(source, target):
        shutil.copytree("o", f"killed/{next(numbers)}")
        return rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copy_first)
        netsim.run("s.toml", frames=5, out="o", audit=1)
        netsim.run("s.toml", frames=5, out="o", overwrite=True)
        runs = list(Path("killed").iterdir())
        shutil.rmtree("o")
        netsim.capacity("s.toml", "power", resolution=50, out="o")
    assert len(runs) > 20 and next(numbers) > len(runs) + 5
    for folder in Path("killed").iterdir():
        options = {"packets": True, "audit": True, "estimate": False}
        with staging(folder, True, **options) if folder in runs else claim(folder, "capacity"):
            pass
        assert not list(folder.rglob(".netsim-*"))


def test_alike_schedulers_get_an_estimate_each(command):
    with Path("s.toml").open("a") as file:
        file.write('[scheduler."sca+"]\nuse = "even.py:Even"\n[scheduler."sca*"]\nuse = "edf"\n')
    for names in (["sca+", "sca*"], ["sca*", "sca+"]):
        assert command(f"{COMMANDS['estimates']} --scheduler {' --scheduler '.join(names)}")[0] == 0
        assert list(netsim.load_campaign("o")["scheduler"].unique()) == names
        for name, folder in subfolders(Path("o"), names).items():
            assert set(netsim.load_campaign(folder)["scheduler"]) == {name}
            assert len(list((folder / "points").iterdir())) == 1


def test_every_name_gets_a_portable_folder_of_its_own():
    names = ["sca", "SCA", "caf\xe9", "cafe\u0301", "\ud55c", "\u1112\u1161\u11ab", "调度", "調度"]
    names += ["", ".", "..", "a.", "../b", "NUL", "com1.x", "summary.csv", "Manifest.json"]
    names += ["x" * 300, "x" * 301, "机" * 100, "🤖", "🚀"]
    places = subfolders(Path("o"), names)
    assert places["sca"] == Path("o/sca") and places["调度"] == Path("o/调度")
    assert len({folded(place.name) for place in places.values()}) == len(names)
    assert places["SCA"].name.lower() != "sca"
    for name, place in places.items():
        place.mkdir(parents=True)
        assert place.parent == Path("o") and not place.name.endswith(".")
        assert place.name.lower().split(".")[0] not in ("nul", "com1", "summary", "manifest"), name
    assert subfolders(Path("o"), names) == places
