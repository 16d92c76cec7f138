"""The users' numbers on a resource grid: one in each patch that has room, and none touching."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from scipy import ndimage

from schedulers.jit import Ints

_FIT_ACROSS = 110  # so many numbers fit in a row if they touch
_READ_ACROSS = 70  # and so many with gaps between them
_NUMBER_HEIGHT_IN = 0.08
_MOST_NUMBERS = 1_200


def number_users(ax: Axes, owner: Ints, stride: int, row_in: float) -> None:
    """A column of `owner` is `stride` subcarriers wide, and a row `row_in` high."""
    down = math.ceil(_NUMBER_HEIGHT_IN / row_in)
    across = math.ceil(owner.shape[1] / _FIT_ACROSS)
    apart = math.ceil(owner.shape[1] / _READ_ACROSS)
    patches = sorted(_patches(owner, down, across), key=len, reverse=True)[:_MOST_NUMBERS]
    taken = np.zeros(owner.shape, bool)
    places = []
    for patch in patches:
        if len(free := patch[~taken[tuple(patch.T)]]):
            row, column = free[((free - patch.mean(axis=0)) ** 2).sum(axis=1).argmin()]
            rows = slice(max(0, row - down + 1), row + down)
            taken[rows, max(0, column - apart + 1) : column + apart] = True
            places.append((row, column))
    ys, xs = np.array(places, np.int64).reshape(-1, 2).T
    users = owner[ys, xs]
    # A box of an even size has its middle at the start of the element that stands for it.
    middles = (xs + across % 2 / 2) * stride - 0.5, ys + down % 2 / 2 - 0.5
    for user in np.unique(users):
        x, y = (middle[users == user] for middle in middles)
        numeral = _numeral(int(user) + 1)
        size = 4.6 if user < 9 else 6.2
        ax.plot(x, y, "k", ls="none", marker=numeral, markersize=size, markeredgewidth=0)


def _patches(owner: Ints, down: int, across: int) -> Iterator[Ints]:
    """For each connected patch of a user, the places where a box of this size fits inside it."""
    for user in np.unique(owner[owner >= 0]):
        room = ndimage.minimum_filter(owner == user, (down, across), mode="constant")
        patches = ndimage.value_indices(ndimage.label(room)[0], ignore_value=0)
        yield from (np.transpose(places) for places in patches.values())


@cache
def _numeral(number: int) -> Path:
    outline = TextPath((0, 0), str(number), prop=FontProperties(family="DejaVu Sans"))
    points = np.asarray(outline.vertices)
    drawn = points[np.asarray(outline.codes) != Path.CLOSEPOLY]
    centre = (drawn.min(axis=0) + drawn.max(axis=0)) / 2
    closing = np.asarray(outline.codes)[:, None] == Path.CLOSEPOLY
    return Path(np.where(closing, 0, points - centre), outline.codes)
