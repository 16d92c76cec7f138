"""What is drawn equals what the packets say, worked out here without the product's statistics."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import netsim
from netsim.report.canvas import line_style

OF_A_CAMPAIGN = {"plot_sweep", "plot_capacity", "plot_sharing"}
OF_A_RUN = sorted({name for name in netsim.__all__ if name.startswith("plot_")} - OF_A_CAMPAIGN)
OF_A_HALL = {"plot_hall": 1, "plot_user_loss_cdf": 1, "plot_user_sinr_cdf": 0}  # names shown


def curve(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return np.asarray(line.get_xdata()), np.asarray(line.get_ydata())


def settled(result, scheduler, user="cell"):
    packets = result[scheduler].packets.query("outcome != 'pending'")
    return packets if user == "cell" else packets[packets["user"] == user]


def bars(ax):
    """{label: {row: width}}"""
    return {
        group.get_label(): {round(bar.get_center()[1]): bar.get_width() for bar in group}
        for group in ax.containers
    }


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("user", ["cell", "b"])
@pytest.mark.parametrize("is_tail", [False, True])
def test_latency_curves_are_the_packets(result, ax, user, is_tail):
    plot = netsim.plot_latency_tail if is_tail else netsim.plot_latency_cdf
    assert plot(result, ax, user=user) is ax
    assert ax.get_yscale() == ("log" if is_tail else "linear")
    for name, band in zip(result.schedulers, ax.collections, strict=True):
        latency_ms = settled(result, name, user)["latency_s"].to_numpy() * 1e3
        x, y = curve(ax, name)
        true = (latency_ms <= x[:, None] + 1e-9).mean(axis=1)
        cdf, at_step = 1 - y if is_tail else y, np.isin(x.round(9), latency_ms.round(9))
        assert at_step.sum() > 100
        assert cdf[at_step] == pytest.approx(true[at_step])
        assert cdf == pytest.approx(true, abs=0.01)  # between steps, and where they were thinned
        assert cdf[-1] == pytest.approx(np.isfinite(latency_ms).mean()) and cdf[-1] < 0.99
        row = result[name].summary.set_index("user").loc[user]
        ends = [row[f"{'loss' if is_tail else 'reliability'}_{side}"] for side in ("low", "high")]
        corners = band.get_paths()[0].vertices
        assert np.unique(corners[corners[:, 0] == x[-1], 1]) == pytest.approx(ends)
    assert "deadline 1 ms" in key(ax)
    assert any(list(line.get_xdata()) == [1, 1] for line in ax.lines)


def test_a_tail_without_loss_ends_in_a_bound(one_user, even_power, ax):
    result = netsim.run(one_user(snr_db=30), even_power(), frames=1000)
    netsim.plot_latency_tail(result, ax)
    (triangle,) = (line for line in ax.lines if line.get_marker() == "v")
    assert triangle.get_ydata() == pytest.approx([1 - 0.025 ** (1 / 1000)], rel=0.01)
    assert curve(ax, "EvenPower")[1].min() > 0
    assert key(ax)[0].startswith("EvenPower, loss < 3.")


def test_the_tail_of_an_estimate_reaches_the_closed_form(one_user, even_power, error, ax):
    estimate = netsim.estimate_loss(one_user(bits=115), even_power(), frames=40_000, budget_s=3)
    netsim.plot_latency_tail(estimate, ax)
    x, y = curve(ax, "EvenPower")
    assert error(10, 48, 115) < 1e-6
    for slots in (5, 6):
        assert y[x <= slots / 14 + 1e-9][-1] == pytest.approx(error(10, 8 * slots, 115), rel=0.2)
    assert ax.get_ylim()[0] < y[-1]
    assert "deadline 0.4286 ms" in key(ax)
    assert f"{estimate.value:.2e}" in estimate._repr_html_()


def test_loss_bars_are_to_one_scale(result, ax):
    drawn = bars(netsim.plot_loss_causes(result, ax))
    for row, name in enumerate(result.schedulers):
        outcomes = settled(result, name)["outcome"]
        for cause, widths in drawn.items():
            assert widths.get(row, 0) == pytest.approx((outcomes == cause).mean())
        lost = (outcomes != "delivered").sum()
        assert ax.texts[row].get_text().startswith(f"{lost:,} of {len(outcomes):,}\n")


def test_the_split_adds_up_to_the_mean_latency(result, ax):
    drawn = bars(netsim.plot_latency_split(result, ax))
    for row, name in enumerate(result.schedulers):
        packets = settled(result, name).query("outcome == 'delivered'")
        total_ms = sum(widths.get(row, 0) for widths in drawn.values())
        assert total_ms == pytest.approx(packets["latency_s"].mean() * 1e3)
        waits_ms = -packets["arrival_s"] * 1e3 % (6 / 14)
        assert drawn["wait for a frame"][row] == pytest.approx(waits_ms.mean(), rel=1e-3)


def test_user_losses_and_their_differences(result, ax):
    def loss(name, user="cell"):
        return (settled(result, name, user)["outcome"] != "delivered").mean()

    netsim.plot_user_loss(result, ax, scheduler="half")
    assert ax.lines[-1].get_ydata() == pytest.approx([loss("half", "a"), loss("half", "b")])
    ax.clear()
    *_, interval, point = netsim.plot_differences(result, ax, baseline="half").lines
    assert point.get_xdata() == pytest.approx([loss("full") - loss("half")])
    low, high = interval.get_xdata()
    assert low < point.get_xdata()[0] < high < 0


def test_the_queue_obeys_littles_law(result, ax):
    packets = settled(result, "full")
    _, mean_packets = curve(netsim.plot_queue(result, ax), "full")
    waited_s = (packets["settled_s"] - packets["arrival_s"]).sum()
    assert mean_packets.mean() == pytest.approx(waited_s / (2000 * 6 / 14e3), rel=0.005)


def test_runs_of_losses(result, ax):
    (line,) = netsim.plot_loss_runs(result, ax, scheduler="half", user="a").lines
    outcomes = settled(result, "half", "a")["outcome"]
    runs = list(map(len, "".join(np.where(outcomes == "delivered", " ", "x")).split()))
    assert line.get_xdata()[-1] == max(runs)
    assert list(line.get_ydata()) == [sum(run >= n for run in runs) for n in line.get_xdata()]


def test_the_grid_has_a_hue_for_each_user_and_is_darker_with_power(small_cell, ax):
    traffic = {"kind": "periodic", "period_ms": "6/14"}
    result = netsim.compare(small_cell(traffic=traffic, max_slots=4), frames=10)
    frame = int(result.tables["grids"]["frame"].iloc[0])
    ink = 1 - netsim.plot_grid(result, ax, frame=frame).images[0].get_array()
    assert ink.shape == (6, 8, 3) and not ink[4:].any()
    depth = ink[0].sum(axis=1)
    hue = ink[0] / depth[:, None]
    assert np.allclose(hue[2:], hue[:-2]) and not np.allclose(hue[0], hue[1], atol=0.1)
    assert (depth[2:] > depth[:-2]).all()
    assert [sorted(line.get_xdata()) for line in ax.lines] == [[0, 2, 4, 6], [1, 3, 5, 7]]
    assert key(ax)[:2] == ["1: a", "2: b"]


@pytest.mark.parametrize("name", OF_A_RUN)
def test_every_figure_saves_for_a_paper_with_names_as_text(folders, odd_names, name):
    plt.switch_backend("agg")
    figure = getattr(netsim, name)(
        netsim.load(folders("hall" if name in OF_A_HALL else "odd"))
    ).figure
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    plt.close(figure)
    assert b"/FontFile2" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()
    for odd in odd_names[: OF_A_HALL.get(name)]:
        texts = [text for text in figure.findobj(Text) if odd in text.get_text()]
        assert texts and not any(text.get_parse_math() for text in texts)


def test_lines_differ_without_colour():
    styles = [line_style(place) for place in range(12)]
    assert len({(style["linestyle"], style["marker"]) for style in styles}) == 12


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("plot_latency_cdf", {"scheduler": "ful"}, "did you mean 'full'"),
        ("plot_queue", {"user": "nobody"}, "no user 'nobody'"),
        ("plot_differences", {"metric": "los"}, "did you mean 'loss'"),
        ("plot_grid", {"frame": -1}, "kept only the frames"),
        ("plot_capacity", {}, r"netsim\.capacity"),
    ],
)
def test_a_wrong_argument_is_named(result, ax, name, options, words):
    with pytest.raises(netsim.ScenarioError, match=words):
        getattr(netsim, name)(result, ax, **options)


@pytest.mark.parametrize("name", OF_A_RUN)
def test_a_list_of_runs_is_told_to_use_compare(result, ax, name):
    with pytest.raises(netsim.ScenarioError, match=r"netsim\.compare"):
        getattr(netsim, name)([result, result], ax)


@pytest.mark.parametrize(("target", "verdict"), [(0.1, "met"), (1e-6, "undecided")])
def test_a_tails_key_gives_the_verdict(one_user, even_power, ax, target, verdict):
    result = netsim.run(one_user(snr_db=30, loss_target=target), even_power(), frames=1000)
    assert key(netsim.plot_latency_tail(result, ax))[0].endswith(f": {verdict}")
