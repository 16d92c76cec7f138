"""`netsim init`, `check` and `replay`, as a user types them."""

import io
import re
import shlex
import sys
import tempfile
from pathlib import Path

import pytest

import netsim
from netsim.cli import main
from netsim.scenario.loading import bundled, load_scenario


@pytest.fixture
def type_in(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def run(command, keys=""):
        monkeypatch.setattr(sys, "argv", shlex.split(command))
        monkeypatch.setattr(sys, "stdin", io.StringIO(keys))
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def next_steps(output):
    return re.findall(r"netsim (?:run|check|replay) .*", output)


def spoil(old, new):
    path = Path("my_scheduler.py")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_scenario_runs_as_it_is(type_in):
    code, output = type_in("netsim init")
    assert (code, next_steps(output)) == (0, ["netsim run scenario.toml"])
    code, output = type_in("netsim run scenario.toml --frames 200")
    assert code == 0
    assert "robot-4" in output


def test_every_commented_key_of_the_scenario_works(type_in):
    type_in("netsim init")
    path = Path("scenario.toml")
    text, keys = re.subn(r"^# (\w+ = |\[)", r"\1", path.read_text(), flags=re.MULTILINE)
    path.write_text(text)
    assert keys > 5
    assert netsim.run(path, "quick-pf", frames=50).summary["delivered"].min() > 0


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_scenario_is_copied_and_loads(type_in, name):
    assert type_in(f"netsim init --from {name}")[0] == 0
    assert load_scenario(f"{name}.toml").user_names == load_scenario(name).user_names


def test_the_scheduler_passes_and_runs_by_the_commands_shown(type_in):
    _, output = type_in("netsim init --scheduler 'my work/schedulers'")
    check, run = next_steps(output)
    code, output = type_in(check)
    assert code == 0
    assert output.endswith("MyScheduler passed.\n")
    assert re.findall("Note: (.*)", output) == ["fitted to NR's grants"]
    assert type_in(run.replace("2000", "20"))[0] == 0


def test_the_commented_hooks_of_the_scheduler_work(type_in):
    type_in("netsim init --scheduler")
    path = Path("my_scheduler.py")
    path.write_text(re.sub(r"# (def |    self)", r"\1", path.read_text()))
    plugin = netsim.get_scheduler("my_scheduler.py:MyScheduler")
    result = netsim.run("default", plugin, 20, overrides={"users.error_target": 0.4})
    assert plugin.failures.sum() == result.summary["undecoded"].iloc[-1] > 0


@pytest.mark.parametrize(("flag", "name"), [("", "scenario.toml"), ("--scheduler", "mine.py")])
def test_init_overwrites_only_when_asked(type_in, flag, name):
    Path(name).write_text("precious")
    code, output = type_in(f"netsim init {flag} {name}")
    assert (code, Path(name).read_text()) == (1, "precious")
    assert "--overwrite" in output
    assert type_in(f"netsim init {flag} {name} --overwrite")[0] == 0
    assert Path(name).read_text() != "precious"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("init --from defalt", "did you mean 'default'"),
        ("init --from default --scheduler", "leave out"),
        ("init mine.py", "add --scheduler"),
        ("init --scheduler mine.txt", "ends in .py"),
        ("init notes/inside.toml", "cannot write to"),
        ("check edff", "did you mean 'edf'"),
        ("check missing.py:Mine", "there is no file"),
        ("check edf --option quick", "--option quick: write KEY=VALUE"),
        ("check proportional-fair --option window_frames=0", "window_frames must"),
        ("replay notes edf", "is not a saved frame"),
    ],
)
def test_mistakes_get_a_message(type_in, command, words):
    Path("notes").write_text("text")
    code, output = type_in(f"netsim {command}")
    assert code == 1
    assert words in output
    assert [path.name for path in Path().iterdir()] == ["notes"]


def test_a_failed_check_leads_to_the_traceback_and_the_debugger(type_in):
    type_in("netsim init --scheduler")
    spoil("subcarriers = frame.gains.shape[1]", "subcarriers = len(frame.gains[1])")
    code, output = type_in("netsim check my_scheduler.py:MyScheduler")
    assert code == 1
    (replay,) = next_steps(output)
    code, output = type_in(replay)
    assert code == 1
    assert re.findall(r'File ".*?(\w+\.py)"', output) == ["my_scheduler.py"]
    assert "IndexError" in output
    assert "(1, 16)" in type_in(f"{replay} --pdb", "p frame.gains.shape\nq\n")[1]
    spoil("len(frame.gains[1])", "len(frame.gains[0])")
    code, output = type_in(replay)
    assert code == 0
    assert "It sends [32] of [32]" in output


def test_a_failed_run_leads_to_the_broken_rule(type_in):
    type_in("netsim init --scheduler")
    spoil("owner, power_w)", "owner, power_w * (9 if frame.index == 7 else 1))")
    _, output = type_in("netsim run --scheduler my_scheduler.py:MyScheduler --frames 20")
    replay = next_steps(output)[0].replace("SCHEDULER", "my_scheduler.py:MyScheduler")
    code, output = type_in(f"{replay} --pdb", "p frame.index * 111\nc\n")
    assert code == 1
    assert "over the power budget" in output
    assert "777" in output
    code, output = type_in(replay.replace("my_scheduler.py:MyScheduler", "shannon"))
    assert code == 1
    assert "Missed error target" in output
