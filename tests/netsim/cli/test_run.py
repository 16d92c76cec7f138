import subprocess
import sys

import pytest

import netsim
from netsim import cli


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["netsim", *line.split()])
        with pytest.raises(SystemExit) as end:
            cli.main()
        return end.value.code, *capsys.readouterr()

    return call


def test_run_prints_one_table_and_writes_its_folder(command, tmp_path):
    code, text, _ = command(
        "run --frames 200 --seed 4 --set cell.power_dbm=45 --audit 3 --out here"
    )
    assert code == 0
    for words in ("equal-power", "no loss seen", "too few packets", "45.0 dBm", "Audit of sca"):
        assert words in text
    assert "100%" not in text and "100.0" not in text
    result = netsim.load("here")
    assert (result.manifest["seed"], len(result.packets)) == (4, 3 * 800)
    assert len(result.tables["audit"]) == 9
    for name in ("summary.csv", "cdf.csv", "latency_cdf.png", "latency_tail.png", "report.html"):
        assert (tmp_path / "here" / name).stat().st_size > 100


def test_until_decided(command):
    code, text, _ = command("run --until-decided --scheduler shannon --set users.error_target=0.01")
    assert code == 0 and "undecided" not in text


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_estimate_pools_replications_as_the_function_does(command, tmp_path):
    code, text, _ = command(
        "estimate --scheduler sca --frames 300 --replications 2 --workers 1 --out one"
    )
    assert code == 0 and "deep fades" in text and "2,400" in text
    two = netsim.estimate_loss("default", "sca", 300, replications=2, workers=1)
    assert netsim.load_campaign(tmp_path / "one/sca").equals(two.summary)


@pytest.mark.parametrize(
    "line, words", [("schedulers", "min-latency"), ("scenarios", "light-load")]
)
def test_listings(command, line, words):
    code, text, _ = command(line)
    assert code == 0 and words in text


@pytest.mark.parametrize(
    "line, message",
    [
        ("run nowhere.toml", "neither a file nor a bundled scenario"),
        ("run --set cell.power=3", "did you mean 'power_dbm'"),
        ("run --set power", "KEY=VALUE"),
        ("run --frames 0", "frames = 0"),
        ("run --scheduler shanon", "did you mean 'shannon'"),
        ("estimate --replications 0", "replications = 0"),
    ],
)
def test_bad_input(command, line, message):
    code, _, errors = command(line)
    assert code == 1 and message in errors


def test_help_loads_no_heavy_library():
    code = "import sys, netsim.cli; print({'numpy', 'pydantic', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("words", "advice", "other"),
    [
        ("run --estimate", "--budget", "--replications"),
        ("estimate --replications 2 --workers 1", "--replications", "--budget"),
    ],
)
@pytest.mark.parametrize("offset", ["0", "random"])
@pytest.mark.usefixtures("in_process")
def test_the_advice_is_what_narrows_an_estimate(command, words, advice, other, offset):
    settings = f"--set users.loss_target=1e-3 --set users.traffic.offset_ms={offset}"
    _, text, _ = command(f"{words} motion-control --scheduler edf --frames 20 {settings}")
    assert "undecided" in text and advice in text and other not in text
    assert "its own seed's offsets" not in text
