import base64
import csv
import html
import re
import shutil

import pytest
from PIL import Image

import netsim

KINDS = ["odd", "fifty", "sweep", "capacity", "estimate", "estimated"]


def source(folder):
    (page,) = folder.glob("*.html")
    return page.read_text("utf-8")


def words(page):
    """The text of a page and of its pictures."""
    pictures = (base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]*)', page))
    markup = re.sub(r"(?s)<style.*?</style>", "", " ".join([page, *pictures]))
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_page_needs_nothing_else(folders, kind):
    page = source(folders(kind))
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert links and not re.search(r"<script|<link|@import|url\(", page)
    for link in links:
        assert link.startswith("data:") or f'id="{link[1:]}"' in page
    assert not re.search(r"\b(100(\.0*)? ?%|nan\b|inf\b)", words(page))


def test_the_verdict_comes_first_and_is_the_summarys(folders):
    page = source(folders("odd"))
    sections = "verdict latency causes differences availability queues grids worst"
    assert re.findall(r'<h2 id="(\w+)"', page)[:8] == sections.split()
    table = words(page).partition("Loss target")[2]
    for user, rows in netsim.load(folders("odd")).summary.groupby("user"):
        cells = " ".join(f"{row.verdict} {row.loss:.2e}" for row in rows.itertuples())
        assert user == "cell" or f"{user} 1 ms 0.01 {cells}" in table


@pytest.mark.parametrize("kind", ["odd", "sweep", "capacity", "estimate", "estimated"])
def test_names_stay_text(folders, odd_names, kind):
    page = source(folders(kind))
    assert "<b>x" not in page and page.count("</title>") == 1
    assert all(name in words(page) for name in odd_names)
    files = folders(kind).rglob("*.csv")
    cells = {c for file in files for row in csv.reader(file.read_text().splitlines()) for c in row}
    assert {"$a_b^$", "'=1+1"} <= cells and "=1+1" not in cells


def test_the_folder_gets_both_plots_and_the_command_writes_them_again(folders, report, tmp_path):
    made = ["report.html", "latency_cdf.png", "latency_tail.png"]
    ignored = shutil.ignore_patterns(*made, "packets.parquet")  # no packet is needed
    copy = shutil.copytree(folders("odd"), tmp_path / "copy", ignore=ignored)
    assert report(copy) == 0
    for name in made:
        assert (copy / name).read_bytes() == (folders("odd") / name).read_bytes()
    with Image.open(copy / "latency_tail.png") as picture:
        assert picture.width > 1000


@pytest.mark.slow
def test_the_page_does_not_grow_with_the_run(small_cell, tmp_path):
    sizes = []
    for rate_hz in (4e4, 4e6):  # both runs fill every latency bin that they can
        traffic = {"kind": "poisson", "rate_hz": rate_hz}
        scenario = small_cell(["u"], ["s"], bits=1, snr_db=int(rate_hz > 1e5) * 80, traffic=traffic)
        folder = tmp_path / str(rate_hz)
        result = netsim.run(scenario, frames=600, out=folder, keep_packets=False)
        sizes.append(len(source(folder)))
    assert result.summary["packets"].max() > 1e6
    assert sizes[1] < 1.25 * sizes[0] < 1e6


def test_a_partial_run_says_so(small_cell, dealer, tmp_path):
    scenario = small_cell(["u"], traffic={"kind": "periodic", "period_ms": "6/14"})
    with pytest.raises(KeyboardInterrupt) as stop:
        netsim.compare(scenario, ["full", dealer(stop_at=70), "half"], 200, out=tmp_path)
    for page in (source(tmp_path), stop.value.result._repr_html_()):
        assert "Dealer did 70 of 200 frames, and only 2 of the 3 schedulers started" in words(page)


def test_a_run_without_packets(small_cell, tmp_path):
    traffic = {"kind": "periodic", "period_ms": 100, "offset_ms": 50}
    netsim.compare(small_cell(["u"], traffic=traffic, survival_ms=1), frames=5, out=tmp_path)
    text = words(source(tmp_path))
    assert "no packets" in text and "No packet has an outcome" in text
    assert not re.search(r"\b(100(\.0*)? ?%|nan\b|inf\b)", text)


def test_a_run_without_loss_shows_a_bound(one_user, even_power):
    text = words(netsim.run(one_user(snr_db=30), even_power(), frames=1000)._repr_html_())
    assert "> 99.63" in text and "no loss seen" in text and "100%" not in text


@pytest.mark.parametrize(
    ("kind", "damaged", "message"),
    [
        ("odd", "manifest.json", "manifest.json is missing or damaged"),
        ("odd", "tables/cdf.parquet", "cdf.parquet is missing or damaged"),
        ("capacity", "capacity.parquet", "is damaged"),
        (
            "estimated",
            "tables/estimate_tail.parquet",
            "estimate_tail.parquet is missing or damaged",
        ),
        ("estimate", "_1_1/typical_packets.parquet", "is damaged"),
        ("estimate", "_1_1/tail.parquet", "is damaged"),
    ],
)
@pytest.mark.parametrize("content", ["", "{}"])
def test_a_damaged_folder(folders, report, capsys, tmp_path, kind, damaged, message, content):
    copy = shutil.copytree(folders(kind), tmp_path / "copy")
    (copy / damaged).write_text(content)
    assert report(copy) == 1
    assert message in capsys.readouterr().err
    assert source(copy) == source(folders(kind))


def test_a_wrong_folder(report, capsys, tmp_path):
    for place, message in ((tmp_path, "has no manifest.json"), (tmp_path / "x", "is not a folder")):
        assert report(place) == 1
        assert f"{place} {message}; give the --out folder" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
