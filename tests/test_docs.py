"""The manual's examples run. Its links and its notebook are checked when .ci/run builds the site.

A page's ```python blocks run in order in one namespace, in an empty folder. A block whose first
line is a comment with a file name is saved under that name instead. In ```sh blocks, the lines
that start with `netsim` are run.
"""

import re
import shlex
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import netsim
from netsim import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_command(line, monkeypatch):
    monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
    with pytest.raises(SystemExit) as end:
        cli.main()
    assert end.value.code == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    plt.switch_backend("agg")
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        assert not re.search(r"^(from|import) (schedulers|traffic|netsim\.)", code, re.MULTILINE)
        if saved := re.match(r"# (\S+\.(?:py|toml|csv))\n", code):
            Path(saved[1]).write_text(code[saved.end() :], "utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), vars(module))
        elif language == "sh":
            for line in re.findall(r"^netsim .*", code.replace("\\\n", " "), re.MULTILINE):
                run_command(line, monkeypatch)
    plt.close("all")


def test_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    pages = [page.relative_to(ROOT).as_posix() for page in PAGES[1:] if page.stem != "index"]
    assert [page for page in pages if f"({page})" not in readme] == []


@pytest.mark.slow
def test_the_readmes_first_command_decides_seven_nines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = re.search(r"pip install \. && (netsim .*)", PAGES[0].read_text("utf-8"))[1]
    run_command(f"{command} --scheduler max-reliability", monkeypatch)
    best = netsim.load("results").estimates["max-reliability"]
    assert set(best.summary["verdict"]) == {"met"}
    assert netsim.run("nr-harq", "edf").summary["verdict"].iloc[-1] == "missed"  # quick to count
    assert best.unseen < best.value < best.high < 1e-7
    assert list(best.tail.groupby("user", sort=False)["tail_high"].last()) == pytest.approx(
        list(best.summary["loss_high"]), rel=1e-6, abs=0
    )
    # Of 1.25 million counted packets, 48 in 36 clumps needed the retransmission: 3.8e-5 +- 1.4e-5.
    late = best.tail.query("user == 'cell' and latency_s < 0.9e-3").iloc[-1]
    assert 5e-6 < late["tail_low"] < 5.2e-5 and 2.4e-5 < late["tail_high"] < 3e-4
    assert Path("results/latency_tail.png").exists()
