"""How estimates are shown and stored. Their figures are made up, by `Estimator` in conftest.py."""

import dataclasses
import html
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal

import netsim
from netsim.api.reporting import report_on
from netsim.cli.table import print_estimates, print_result
from netsim.report import formatting, typical_loss
from netsim.statistics.replications import combine
from netsim.storage.estimate_folder import read_estimates

CELL = ["light-load", "--scheduler=edf", "--set=frames=40"]
BOUND, SEEN = "below 4.45e-05", ("3.21e-09", "2.41e-09", "8.02e-10", "8.03e-10")  # and by cause


def text(page):
    page = page.read_text("utf-8") if isinstance(page, Path) else page
    return " ".join(html.unescape(re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", page)).split())


@pytest.fixture
def both(small_cell, estimator):
    """The scheduler "full" has a value, and "half" only a bound."""
    return netsim.compare(small_cell(error_target=1e-6), frames=200, estimate=True)


@pytest.mark.parametrize(
    ("loss", "high", "unseen", "shown"),
    [
        (2e-7, 1e-6, 5e-7, "2.00e-07"),
        (2e-7, 1e-6, 5.1e-7, "below 1.00e-06"),
        (1e-86, 1.0001e-12, 1e-12, "below 1.01e-12"),
        (0.0, 9.991e-4, 1e-12, "below 1.00e-03"),
        (np.nan, 1.0, 1.0, "-"),
    ],
)
def test_a_loss_that_is_mostly_a_bound_reads_below(loss, high, unseen, shown):
    assert formatting.loss({"loss": loss, "loss_high": high, "unseen": unseen}) == shown


def test_the_repr_is_short(both):
    assert list(map(repr, both.estimates.values())) == [
        "<LossEstimate of full: 2.00e-07 (1.60e-07 to 2.40e-07), met>",
        f"<LossEstimate of half: {BOUND} (only a bound), undecided>",
    ]


@pytest.mark.parametrize(
    "words", ["estimate", "run --estimate", "sweep --estimate", "capacity --estimate --high=9"]
)
@pytest.mark.slow
def test_no_table_or_page_gives_a_value_for_a_bound(estimator, terminal, tmp_path, words):
    del estimator.figures[0]
    code, printed = terminal(*words.split(), *CELL, f"--out={tmp_path}")
    assert code == 0
    for shown in (printed, text(next(tmp_path.glob("*.html")))):
        assert BOUND in shown and not any(value in shown for value in SEEN)


def test_nor_does_a_notebook(both):
    for shown in (both._repr_html_(), both.estimates["half"]._repr_html_()):
        assert BOUND in shown and not any(value in text(shown) for value in SEEN)


def test_a_bound_that_misses_its_target_says_why(estimator, terminal):
    estimator.figures = [(1e-3, 0.1)]
    assert "below 1.02e-01, at least 8.00e-04 missed" in terminal("estimate", *CELL)[1]


def test_a_bound_is_a_triangle(both, ax):
    netsim.plot_user_loss(both, ax)
    marks = [(line.get_marker(), *line.get_ydata()) for line in ax.lines if len(line.get_ydata())]
    high = both.estimates["half"].high
    assert marks == [("o", 2e-7, 2e-7), ("v", high, high)]


def test_the_tail_goes_on_to_nine_nines_unless_it_is_a_bound(both, ax):
    lines = {
        line.get_label(): line.get_ydata() for line in netsim.plot_latency_tail(both, ax).lines
    }
    assert ax.get_ylim()[0] <= 1e-9
    assert lines["full"][-1] == 2e-7
    assert lines["half"].min() >= both.estimates["half"].unseen


def test_a_tail_under_a_wide_band_is_not_drawn_below_its_bound(both, ax):
    half = both.estimates["half"]
    wide = dataclasses.replace(half, tail=half.tail.assign(tail=1e-35, tail_low=0.0, tail_high=0.1))
    netsim.plot_latency_tail(wide, ax)
    assert ax.get_ylim()[0] == 1e-9


def test_replications_do_not_shrink_a_bound(both):
    table = both.estimates["half"].summary.assign(point=1)
    point = combine(table, "loss", ["point"]).iloc[0]
    assert point["is_bound"] and point["high"] > both.estimates["half"].unseen


def test_the_counted_tables_stay_as_they_are(both, small_cell):
    plain = netsim.compare(small_cell(error_target=1e-6), frames=200)
    both._repr_html_()
    assert plain.estimates == {} and list(both["half"].estimates) == ["half"]
    for name, table in plain.tables.items():
        assert_frame_equal(both.tables[name], table)


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_one_table_and_one_page_have_only_the_estimates_verdicts(estimator, terminal, tmp_path):
    assert "undecided (+" in terminal("run", *CELL)[1]
    estimator.figures = [(2e-9, 1e-12)]
    code, printed = terminal("run", *CELL, "--estimate", f"--out={tmp_path}")
    assert code == 0 and printed.count("Loss targets met") == 1
    assert "Latency at 1 - 1e-07 0.700 ms Latency at 1 - 1e-09 lost" in printed
    (page,) = map(text, tmp_path.glob("*.html"))
    for shown in (printed, page):
        assert "2.00e-09" in shown and "1.60e-09 to 2.40e-09" in shown and "1.50e-09" in shown
        assert "sampled, 4,321 stretches" in shown and "A burst of <i>12</i> packets" in shown
        assert not re.search("undecided|more frames|no loss seen|too few packets", shown)
    assert "netsim run manifest.json --estimate --frames 40 --out again" in page


def assert_same(stored, made):
    for field in ("scheduler", "value", "low", "high", "unseen", "gain", "covers", "warnings"):
        assert getattr(stored, field) == getattr(made, field)
    for name in ("summary", "causes", "tail", "groups", "group_tail"):
        assert_frame_equal(getattr(stored, name), getattr(made, name))
    assert stored.typical.text == made.typical.text
    assert_frame_equal(stored.typical.packets, made.typical.packets)
    assert_frame_equal(stored.typical.fades, made.typical.fades)


@pytest.mark.slow
def test_estimates_are_stored_whole(estimator, small_cell, report, tmp_path, request):
    made = netsim.estimate_loss(small_cell(), frames=9, out=tmp_path / "alone")
    assert_same(read_estimates(tmp_path / "alone")[0][0], made)
    estimator.calls.clear()
    netsim.compare(small_cell(), frames=9, estimate=True, out=(folder := tmp_path / "run"))
    assert_same(netsim.load(folder).estimates["full"], made)
    assert netsim.load(folder).estimates["half"].typical.fades.empty
    page = (folder / "report.html").read_bytes()
    assert report(folder) == 0 and (folder / "report.html").read_bytes() == page
    request.getfixturevalue("no_pictures")
    netsim.run(small_cell(), frames=9, out=folder, overwrite=True)
    assert not list(folder.rglob("estimate_*"))


def test_an_estimate_may_have_no_typical_loss(estimator, small_cell, monkeypatch, report, tmp_path):
    made = netsim.estimate_loss(small_cell(), frames=9, out=tmp_path)
    without = dataclasses.replace(made, typical=None)
    monkeypatch.setattr("netsim.api.estimates.estimate_once", lambda *_: without)
    netsim.estimate_loss(small_cell(), frames=9, out=tmp_path)
    assert report(tmp_path) == 0 and "typical" not in text(tmp_path / "estimate.html")
    assert not list(tmp_path.glob("typical*"))


def test_the_first_releases_estimate_reads_below(report, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "stored/estimates-v1", tmp_path / "copy")
    assert report(folder) == 0
    page = text(folder / "estimate.html")
    assert "below 2.58e-01" in page and "1.29e-06" not in page


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_estimate_without_packets(small_cell, tmp_path):
    traffic = {"kind": "periodic", "period_ms": 100, "offset_ms": 50}
    result = netsim.run(small_cell(["u"], traffic=traffic), frames=5, estimate=True, out=tmp_path)
    for shown in (text(tmp_path / "report.html"), repr(result.estimates["full"])):
        assert not re.search(r"\b(nan|inf)\b", shown)


@pytest.mark.usefixtures("no_pictures")
def test_doubts_are_told_once(estimator, small_cell, monkeypatch, terminal):
    def doubtful(*words):
        return dataclasses.replace(estimator(*words), warnings=("it may be off",))

    monkeypatch.setattr("netsim.api.runs.estimate_here", doubtful)
    with pytest.warns(RuntimeWarning, match="full: it may be off"):
        result = netsim.run(small_cell(), frames=9, estimate=True)
    assert "full: it may be off" in text(result._repr_html_())
    assert terminal("run", *CELL, "--estimate")[1].count("edf: it may be off") == 1


@pytest.mark.parametrize(
    ("stop", "code", "place", "words"),
    [
        (KeyboardInterrupt(), 130, ".", "NOT ESTIMATED"),
        (netsim.PluginError("it broke"), 1, "failed", "it broke What was simulated before is in"),
    ],
)
@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_the_run_outlives_its_estimate(monkeypatch, terminal, tmp_path, stop, code, place, words):
    def stopped(*_):
        raise stop

    monkeypatch.setattr("netsim.api.runs.estimate_here", stopped)
    ended, printed = terminal("run", *CELL, "--estimate", f"--out={tmp_path}")
    assert ended == code and words in printed
    result = netsim.load(tmp_path / place)
    assert not result.partial and not result.estimates
    assert set(result.summary["frames"]) == {40}


def test_a_run_that_was_stopped_is_not_estimated(estimator, small_cell, dealer):
    with pytest.raises(KeyboardInterrupt) as stop:
        netsim.run(
            small_cell(traffic={"kind": "periodic", "period_ms": 0.2}),
            dealer(stop_at=5),
            20,
            estimate=True,
        )
    assert stop.value.result.partial and not estimator.calls


SERVICE = {"availability": 1 - 2e-8, "availability_low": 1 - 3e-8, "availability_high": 1 - 1e-8}
SERVICE |= {"mtbf_s": 2 * 86_400, "mtbf_low_s": 7200, "mtbf_high_s": 1e8}


@pytest.fixture
def fifty(small_cell):
    return small_cell(["belt"], ["s"], 64, count=50, survival_ms=1, error_target=1e-6)


@pytest.fixture
def shown(estimator, fifty, no_pictures, tmp_path, capsys):
    """Gives the words of the terminal, the page and the notebook, of an estimate and of a run."""

    def show():
        estimator.figures = estimator.figures[:1]
        estimate = netsim.estimate_loss(fifty, out=tmp_path / "alone")
        result = netsim.run(fifty, frames=9, estimate=True, out=tmp_path / "run")
        print_estimates({"s": estimate}, result.manifest["scenario"])
        yield " ".join(capsys.readouterr().out.split())
        print_result(result)
        yield " ".join(capsys.readouterr().out.split())
        yield text(report_on(tmp_path / "alone"))
        yield text(re.sub("(?s)<details.*?</details>", "", report_on(tmp_path / "run").read_text()))
        yield from (text(each._repr_html_()) for each in (estimate, result))

    return show


def test_alike_users_are_one_row_with_their_service_and_their_worst_phases(estimator, shown):
    estimator.columns = SERVICE | {"worst_phases": "0.5 to 1 ms", "worst_phases_loss": 8e-7}
    for words in shown():
        assert (
            "belt, each of 50" in words
            and "belt-7 " not in words.partition("Resource grids Frames")[0]
        )
        assert "99.99999800%" in words and "99.99999700 to 99.99999900%" in words
        assert "2 days" in words and "2 h to 3.17 years" in words
        assert "8.0e-07 at 0.5 to 1 ms" in words and "give its offset_ms" in words
        assert "not estimated" not in words and "--budget" not in words


@pytest.mark.parametrize(
    ("more_s", "advice"),
    [
        (231.4, "240 s more of CPU time. Raise --budget"),
        (np.inf, "any budget"),
        (np.nan, "--replications"),
    ],
)
def test_an_undecided_verdict_says_what_would_decide_it(estimator, shown, more_s, advice):
    estimator.figures, estimator.columns = [(1e-6, 0)], {"more_s": more_s}
    for words in shown():
        assert advice in words and ("+240 s" in words) == np.isfinite(more_s)


def test_a_service_without_outages_is_only_a_bound():
    row = SERVICE | {"availability": 1.0, "mtbf_s": np.inf, "mtbf_high_s": np.inf}
    assert (formatting.availability(row), formatting.mtbf(row)) == ("> 99.99999700%", "> 2 h")
    assert formatting.availability_interval(row) == formatting.mtbf_interval(row) == "only a bound"
    assert formatting.availability(row | {"availability": 0.25}) == "25.0%"


def test_users_who_differ_are_listed_after_their_group(estimator, small_cell):
    estimate = netsim.estimate_loss(small_cell(["belt"], count=2))
    summary = estimate.summary.assign(loss=[1e-7, 3e-7, 2e-7])
    words = text(dataclasses.replace(estimate, summary=summary)._repr_html_())
    assert re.search("belt, together .*2.00e-07 .*belt-1 .*1.00e-07 .*belt-2 .*3.00e-07", words)


@pytest.mark.parametrize("plot", ["plot_latency_cdf", "plot_latency_tail", "plot_user_loss"])
def test_a_plot_takes_a_groups_estimate(estimator, fifty, plot):
    estimator.figures = estimator.figures[:1]
    for source in (netsim.estimate_loss(fifty), netsim.run(fifty, frames=9, estimate=True)):
        ax = getattr(netsim, plot)(source, Figure().add_subplot(), user="belt")
        ends = [line.get_ydata()[-1] for line in ax.lines if len(line.get_ydata())]
        assert (1 - 2e-7 if plot == "plot_latency_cdf" else 2e-7) in ends


@pytest.mark.parametrize("words", ["estimate", "run", "sweep", "capacity --high=4"])
def test_each_estimate_gets_the_budget(estimator, terminal, words):
    words = [*words.split(), *CELL, "--budget=7"]
    if words[0] != "estimate":
        code, printed = terminal(*words)
        assert code == 1 and "budget_s = 7.0 (--budget) limits estimates" in printed
        words.append("--estimate")
    assert terminal(*words)[0] == 0 and set(estimator.budgets_s) == {7}


@pytest.mark.usefixtures("no_pictures")
def test_a_page_gives_the_budget_that_repeats_it(estimator, small_cell, tmp_path):
    netsim.run(small_cell() | {"frames": 9}, estimate=True, budget_s=7, out=tmp_path)
    assert "manifest.json --estimate --budget 7 --out again" in text(tmp_path / "report.html")


def test_only_one_way_decides(terminal):
    code, printed = terminal("run", "--estimate", "--until-decided")
    assert code == 1 and "give one of them" in printed


@pytest.mark.parametrize("given", ["", "--frames=7", "--set=Frames=7"])
@pytest.mark.parametrize(
    "words", ["estimate", "run --estimate", "sweep --estimate", "capacity --estimate --high=2"]
)
def test_an_estimate_chooses_its_length_unless_given_one(
    estimator, terminal, tmp_path, words, given
):
    user = 'name = "u", snr_db = 9, bits = 8, deadline_ms = 1, error_target = 0.1, count = 1'
    traffic = 'traffic = { kind = "poisson", rate_hz = 99 }'
    (file := tmp_path / "s.toml").write_text(f"frames = 7\nusers = [{{ {user}, {traffic} }}]")
    assert terminal(*words.split(), file, "--scheduler=edf", *given.split())[0] == 0
    assert set(estimator.calls) == {not given}


@pytest.mark.usefixtures("no_pictures")
def test_a_sweep_does_not_reuse_points_of_the_other_kind(estimator, small_cell, tmp_path):
    scenario = small_cell(schedulers=["s"]) | {"frames": 7}
    netsim.sweep(scenario, {"frames": [7]}, estimate=True, out=tmp_path)
    with pytest.warns(UserWarning, match="not mixed"):
        netsim.sweep(scenario, {}, estimate=True, out=tmp_path)
    assert estimator.calls == [False, True]


def test_the_window_marks_the_lost_packet_above_its_fade(example_window, ax):
    typical = example_window(["b", "a"])
    typical_loss.plot_example(typical, ax)
    assert [name.get_text() for name in ax.get_yticklabels()] == ["b", "a"]
    band, *bars = (patch.get_bbox() for patch in ax.patches)
    (lost,) = (bar for bar in bars if band.y0 < bar.y0 < band.y1)
    assert (lost.x0, lost.x1) == pytest.approx((0, 1))
    true, reported = (steps.get_data() for steps in ax.figure.axes[1].patches)
    assert list(true.values) == list(typical.fades["gain_db"])
    assert list(reported.values) == list(typical.fades["csi_db"])
    assert true.edges[:-1] == pytest.approx(typical.fades["time_s"] * 1e3)


@pytest.mark.parametrize("users", [1, 3, 50])
def test_a_crowded_window_hides_no_packet_behind_another(example_window, ax, users):
    typical = example_window([f"u{number}" for number in range(users)], 200, fades=False)
    typical_loss.plot_example(typical, ax)
    bars = [patch.get_bbox().padded(-1e-9) for patch in ax.patches[1:]]
    assert all(bar.count_overlaps(bars) == 1 for bar in bars)
    assert len(ax.figure.axes) == 1 and typical_loss.height_in(typical) < 8
    assert len(ax.get_yticklabels()) == min(users, 16)
    assert ("Of 50 users" in typical_loss.caption(typical)) == (users == 50)
