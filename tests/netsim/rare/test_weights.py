"""Each law's likelihood ratio belongs to its draws, on cells that nobody chose."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from netsim.inputs.tilts.stretch import Plan
from netsim.rare.batch import Task, players
from netsim.scenario.arguments import resolve_one

CELLS = runpy.run_path(Path(__file__).parents[3] / "benchmarks/ordinary_cells.py")
STRETCHES = 80  # under the true law, and as many under the tilted one
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def log_ratio(player, rng, tilt, drawn_by, law):
    player.draw(rng, dict.fromkeys(player.tilts, 0) | {tilt: drawn_by})
    if tilt is player.aim:
        player.play()
    return tilt.log_ratios[law]


def check_tilts(seed, laws_each):
    """Half of the draws are true and half tilted, so (q - p) / (q + p) has the mean 0.

    It lies within 1 of that, whereas a ratio itself may be huge.
    """
    scenario, scheduler = CELLS["ordinary_cell"](seed, -8)
    task = Task((0,), (0,), Plan(False, 3), None, 0, False, 0)
    ((_, player),) = players(resolve_one(scenario, scheduler, None, seed, None), seed, [task])
    rng = np.random.default_rng(seed)
    for tilt in (each for each in player.tilts if each.has_laws):
        true = np.array(
            [log_ratio(player, rng, tilt, 0, slice(None)).copy() for _ in range(STRETCHES)]
        )
        # Only a law that overlaps with the true one can show a wrong ratio.
        overlaps = (1 / np.cosh(true.clip(-50, 50) / 2) ** 2).mean(axis=0)
        chances = tilt.prior * ((overlaps > 0.15) & (overlaps < 0.95))
        for law in (
            rng.choice(len(chances), laws_each, p=chances / chances.sum()) if chances.any() else ()
        ):
            tilted = [log_ratio(player, rng, tilt, law, law) for _ in range(STRETCHES)]
            terms = np.tanh(np.array([true[:, law], tilted]) / 2)
            error = np.sqrt((terms.var(axis=1).sum() + 0.02) / STRETCHES)
            yield terms.mean(axis=1).sum() / error, type(tilt).__name__, law


def assert_standard(scores):
    assert all(abs(score) < 4.5 for score, *_ in scores), max(scores, key=lambda own: abs(own[0]))
    assert abs(sum(score for score, *_ in scores)) < 4 * np.sqrt(len(scores))


def test_ratios_belong_to_their_draws():
    assert_standard(list(check_tilts(1, 2)))


@pytest.mark.slow
def test_ratios_belong_to_their_draws_in_many_cells():
    scores = [score for seed in (0, 6, 9, 13, 22) for score in check_tilts(seed, 2)]
    assert len({name for _, name, _ in scores}) == 9
    assert_standard(scores)
