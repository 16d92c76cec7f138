"""Work, in rough seconds of one core. It is counted and not timed, so that a seed repeats."""

from netsim.inputs import SeededInputs
from netsim.inputs.channel.grid import Grid
from netsim.inputs.interference import Interference
from netsim.inputs.tilts.window import Window
from netsim.plugins import label
from netsim.scenario.schema import Scenario
from schedulers import BUILT_INS


def _frames_work(scenario: Scenario, offers: int, rows: int) -> float:
    """Of so many calls of a scheduler, with so many users in all."""
    units = scenario.cell.grant_units
    elements = units * scenario.cell.slots_per_frame
    per_offer, per_row = 85, 5
    if scenario.link.model.needs_fitting:
        per_offer += 130
        per_row += 45 * (".solver." in BUILT_INS.get(label(scenario.schedulers[0]), ""))
    return 1e-6 * (offers * (per_offer + 0.02 * elements) + rows * (per_row + 0.3 * units))


def _matrices_work(grid: Grid, offers: int, rows: int) -> float:
    """Of their channels, beams and combining."""
    if grid.is_scalar:
        return 0
    return 1e-6 * (40 * offers + 0.01 * grid.rx * grid.tx * grid.points * rows)


def _interference_work(interference: Interference | None, offers: int, rows: int) -> float:
    if interference is None:
        return 0
    return 1e-6 * (25 * offers + 0.004 * _link_points(interference) * rows)


def _link_points(interference: Interference) -> int:
    """Of one user's links that fade."""
    return (
        interference.faded.shape[1] * interference.fading.grid.points if interference.fading else 0
    )


def _radio_work(plain: SeededInputs, offers: int, rows: int) -> float:
    matrices = _matrices_work(plain.channel.grid, offers, rows)
    return matrices + _interference_work(plain.interference, offers, rows)


def plain_work(scenario: Scenario, plain: SeededInputs, offers: int, rows: int) -> float:
    """A frame is cheaper in an unbroken run than in a window."""
    return 0.65 * _frames_work(scenario, offers, rows) + _radio_work(plain, offers, rows)


def window_work(window: Window, plain: SeededInputs, inputs: int, laws: int) -> float:
    grid, interference = plain.channel.grid, plain.interference
    # With matrices a window holds only the modes, and each probe is followed by eigenvectors.
    per_number, per_probe, per_span = (0.04, 400, 0.0) if grid.is_scalar else (0.012, 1100, 130.0)
    per_span += 0.03 * max(window.span_size - 4000, 0)
    numbers = 0 if window.channel is None else window.channel.size
    catalogues = 150 * min(inputs, 5) + 0.15 * min(laws, 5000) + 0.02 * max(laws - 5000, 0)
    crowds = 20 * max(len(window.on_periods) - 50, 0) + 3 * max(len(window.order) - 500, 0)
    grants = per_probe * window.probes + per_span * window.spans + 550 * window.parts
    if interference:
        grants += window.peaks * (300 + 0.03 * _link_points(interference))
    drawing = 1e-6 * (250 + catalogues + crowds + per_number * numbers + grants)
    frames = _frames_work(window.layout.scenario, window.offers, window.rows)
    return drawing + frames + _radio_work(plain, window.offers, window.rows)
