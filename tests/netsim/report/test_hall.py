import numpy as np
import pytest

import netsim
from netsim.api.results import Coverage
from netsim.storage.coverage import read_coverage


@pytest.fixture
def found(folders):
    return Coverage(**vars(read_coverage(folders("coverage"))))


def test_each_user_is_drawn_where_it_stands_by_its_verdict(found, ax):
    name = found.summary["scheduler"][1]
    netsim.plot_hall(found, ax, scheduler=name, drop=1)
    drawn = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    users = found.users.query("scheduler == @name and drop == 1")
    assert users["verdict"].nunique() > 1
    for verdict, own in users.groupby("verdict"):
        assert drawn[verdict] == own[["x_m", "y_m"]].values.tolist()
    assert drawn["site"] == [[10, 10], [30, 10], [50, 10]]


@pytest.mark.parametrize(
    ("plot", "column"),
    [("plot_user_sinr_cdf", "geometry_sinr_db"), ("plot_user_loss_cdf", "loss_high")],
)
def test_the_cdfs_are_over_the_users_of_all_drops(found, ax, plot, column):
    values = found.users[column][found.users["scheduler"] == found.summary["scheduler"][0]]
    steps, shares = getattr(netsim, plot)(found, ax).lines[0].get_data()
    assert list(shares) == pytest.approx([np.mean(values <= step) for step in steps])
    assert len(steps) > 3 and shares[-1] == 1


def test_a_coverage_has_its_page_plots_and_notebook_form(folders, found):
    page = (folders("coverage") / "report.html").read_text("utf-8")
    assert "3 sites in 60 x 20 m" in page and "<b>x</b>" not in page
    plots = {path.stem for path in (folders("coverage") / "plots").glob("*.png")}
    assert plots == {"hall", "sinr_cdf", "loss_cdf"}
    assert found._repr_html_().count("<img") == 4


@pytest.mark.slow
def test_a_runs_page_shows_its_hall(folders, ax):
    assert "CDF of loss over users" in (folders("hall") / "report.html").read_text("utf-8")
    assert netsim.plot_hall(netsim.load(folders("hall")), ax).lines


def test_what_has_no_hall_is_refused(result, found, ax):
    with pytest.raises(netsim.ScenarioError, match=r"\[layout\]"):
        netsim.plot_hall(result, ax)
    with pytest.raises(netsim.ScenarioError, match="give 0 to 1"):
        netsim.plot_hall(found, ax, drop=2)
