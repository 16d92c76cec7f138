import io

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.text import Text

import netsim
from netsim.report import canvas, fonts
from netsim.report.markup import page_style, picture

pytestmark = pytest.mark.filterwarnings("error", "ignore:users.* only rough")
NAMES = ["机器人", "ロボット一号機", "ロボット二号機", "로 봇 팔 하 나 둘 셋"]
PLOTS = [name for name in netsim.__all__ if name.startswith("plot_")]
NAMELESS = ["plot_user_sinr_cdf", "plot_sweep", "plot_capacity", "plot_sharing"]


def forget_fonts():
    fonts._alphabets.cache_clear()
    fonts._family.cache_clear()


@pytest.fixture
def installed(monkeypatch, caplog):
    """The font files beyond matplotlib's own. It must log nothing about any."""
    files, manager = [], font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [f for f in manager.ttflist if "mpl-data" in f.fname])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    forget_fonts()
    yield files
    forget_fonts()
    assert not caplog.get_records("call")


@pytest.fixture(scope="module")
def foreign(small_cell):
    hall = small_cell(NAMES, NAMES[1:3], survival_ms=1) | {"layout": {"sites": [1, 1]}}
    return netsim.compare(hall, frames=30)


def drawn(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=20)
    return {text.get_text() for text in ax.figure.findobj(Text)}


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize("plot", sorted(set(PLOTS) - set(NAMELESS)))
def test_without_a_font_code_points_stand_in(foreign, ax, plot):
    assert any("[U+30ED…6A5F" in text for text in drawn(getattr(netsim, plot)(foreign, ax)))


@pytest.mark.usefixtures("installed")
def test_they_tell_users_apart_and_stay_short(foreign, ax):
    names = [text.get_text() for text in netsim.plot_user_loss(foreign, ax).get_xticklabels()]
    assert len(set(names)) == len(NAMES) and max(map(len, names)) < 24
    assert "[U+673A 5668 4EBA]" in names


def test_a_font_of_any_weight_is_used_though_matplotlib_has_not_listed_it(installed, ax, tmp_path):
    builder = FontBuilder(1000, isTTF=True)
    builder.setupGlyphOrder(glyphs := [".notdef", "letter"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, NAMES[0]), "letter"))
    builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Hanzi", "styleName": "Medium", "psName": "Hanzi"})
    builder.setupOS2(usWeightClass=500)
    builder.setupPost()
    builder.save(file := str(tmp_path / "hanzi.ttf"))
    installed.append(file)
    canvas.name_rows(ax, NAMES[:1])
    canvas.as_plain(ax.set_title(NAMES[0], weight="bold"))
    assert NAMES[0] in drawn(ax) and ax.title.get_fontfamily()[-1] == "Hanzi"


@pytest.mark.usefixtures("installed")
def test_a_page_leaves_the_letters_to_the_browser_but_its_png_cannot(tmp_path):
    titles = []

    def draw(ax):
        canvas.title(ax, NAMES[0])
        titles.append(ax.get_title("left"))

    with page_style():
        picture(draw, "", 2, 1, tmp_path / "plot.png")
    assert titles == [NAMES[0], "[U+673A 5668 4EBA]"]
