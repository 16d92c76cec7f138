"""Work, in rough seconds of one core. It is counted and not timed, so that a seed repeats."""

from netsim.inputs.channel.mimo.grid import Grid
from netsim.inputs.tilts.window import Window
from netsim.plugins import label
from netsim.scenario.schema import Scenario
from schedulers import BUILT_INS


def _frames_work(scenario: Scenario, offers: int, rows: int) -> float:
    """Of so many calls of a scheduler, with so many users in all."""
    units = scenario.cell.grant_units
    elements = units * scenario.cell.slots_per_frame
    per_offer, per_row = 85, 5
    if scenario.link.code == "nr":
        per_offer += 130
        per_row += 45 * (".solver." in BUILT_INS.get(label(scenario.schedulers[0]), ""))
    return 1e-6 * (offers * (per_offer + 0.02 * elements) + rows * (per_row + 0.3 * units))


def _matrices_work(grid: Grid | None, offers: int, rows: int) -> float:
    """Of their channels, beams and combining."""
    return 1e-6 * (40 * offers + 0.01 * grid.rx * grid.tx * grid.points * rows) if grid else 0


def plain_work(scenario: Scenario, grid: Grid | None, offers: int, rows: int) -> float:
    """A frame is cheaper in an unbroken run than in a window."""
    return 0.65 * _frames_work(scenario, offers, rows) + _matrices_work(grid, offers, rows)


def window_work(window: Window, grid: Grid | None, inputs: int, laws: int) -> float:
    # With matrices a window holds only the modes, and each probe is followed by eigenvectors.
    per_number, per_probe, per_span = (0.012, 1100, 130.0) if grid else (0.04, 400, 0.0)
    per_span += 0.03 * max(window.span_size - 4000, 0)
    numbers = 0 if window.channel is None else window.channel.size
    catalogues = 150 * min(inputs, 5) + 0.15 * min(laws, 5000) + 0.02 * max(laws - 5000, 0)
    crowds = 20 * max(len(window.on_periods) - 50, 0) + 3 * max(len(window.order) - 500, 0)
    grants = per_probe * window.probes + per_span * window.spans + 550 * window.parts
    drawing = 1e-6 * (250 + catalogues + crowds + per_number * numbers + grants)
    frames = _frames_work(window.layout.scenario, window.offers, window.rows)
    return drawing + frames + _matrices_work(grid, window.offers, window.rows)
