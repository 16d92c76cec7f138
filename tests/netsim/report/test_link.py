"""The distributions of SINR and MCS, against the packets' own columns."""

from pathlib import Path

import pytest

import netsim


def sent(result, scheduler, user):
    packets = result[scheduler].packets.query("transmissions > 0")
    return packets if user == "cell" else packets[packets["user"] == user]


@pytest.mark.parametrize("user", ["cell", "b"])
def test_the_sinr_cdf_is_the_packets(result, ax, user):
    netsim.plot_sinr_cdf(result, ax, user=user)
    for name, line in zip(result.schedulers, ax.lines, strict=True):
        sinr_db = sent(result, name, user)["sinr_db"].to_numpy()
        levels_db, shares = line.get_xdata()[1:], line.get_ydata()[1:]
        assert shares == pytest.approx((sinr_db <= levels_db[:, None]).mean(axis=1))
        assert levels_db[0] - 0.1 < sinr_db.min() and ax.get_ylim()[0] < 1 / len(sinr_db)


@pytest.mark.parametrize(("snr_db", "edge_db"), [(10, 10), (10.01, 10.1), (-70, -50), (120, 100)])
def test_a_steady_sinr_is_counted_without_packets(one_user, even_power, snr_db, edge_db):
    cell = one_user(snr_db=snr_db, link={"gap_db": 3}) | {"warmup_frames": 5}
    tables = netsim.run(cell, even_power(), frames=20, keep_packets=False).tables
    rows = tables["sinr"][["user", "sinr_db", "packets"]].to_numpy().tolist()
    assert rows == [["u", edge_db, 20], ["cell", edge_db, 20]]


def test_the_ideal_code_has_no_mcs(result, ax):
    assert result.packets["mcs"].isna().all() and result.tables["mcs"].empty
    assert 'link.code = "nr"' in netsim.plot_mcs(result, ax).texts[0].get_text()


def test_a_result_from_before_the_counts_says_so(ax):
    old = netsim.load(Path(__file__).parents[2] / "stored" / "result-v1")
    assert netsim.plot_sinr_cdf(old, ax).texts[0].get_text() == "No sent packet was counted"


def test_the_mcs_histogram_is_the_packets(small_cell, ax):
    cell = small_cell(subcarriers=72, snr_db=2) | {"link": {"code": "nr"}}
    result = netsim.compare(cell, frames=300)
    netsim.plot_mcs(result, ax, user="a")
    for name, bars in zip(result.schedulers, ax.containers, strict=True):
        shares = sent(result, name, "a")["mcs"].value_counts(normalize=True).to_dict()
        drawn = {round(bar.get_center()[0]): bar.get_height() for bar in bars}
        assert drawn == pytest.approx(shares) and len(shares) > 1
    assert result.packets["mcs"].isna().equals(result.packets["transmissions"] == 0)
