"""More of the events that come by chance: the packets of Poisson and on-off sources, and alarms."""

import math

import numpy as np

from netsim.inputs.tilts.extent import Extent
from netsim.inputs.tilts.laws import NATS, Tilt, strengths_for
from netsim.inputs.tilts.streams import backlog_form, burst_log_ratios, draw_streams, weighted
from schedulers.jit import Floats, Ints, Table, entry

_LONGEST_BURST_FRAMES = 16
_FOLLOWING = 0.35  # the others' share of the strength, where one class leads a burst
_MOST_SETS = 6  # with more classes, no law is for one of them alone
_THETAS = np.geomspace(1e-3, 30, 60)  # among which a burst's is looked for
_BACKLOG_THETAS = np.geomspace(0.03, 2.5, 28)


class Events(Tilt):
    """A law is for a set of streams: all, or above all the tag's own, or a class.

    A *backlog* law raises their rates back in time, until its log ratio has reached a level. That
    ratio grows as a queue with one particular service rate does, so the law fills that queue to one
    depth, however long it takes (Siegmund). A *burst* law raises their rates in an interval.

    The tag's own stream is counted as one more class, the last.
    """

    subject = "bursts"

    def __init__(
        self, extent: Extent, classes: Table, class_of: Ints, own_class: int | None
    ) -> None:
        """`class_of` has each stream's place in `classes`."""
        if not len(classes):
            super().__init__()
            return
        self._extent = extent
        self._class_of = class_of
        self._classes = np.append(classes, classes[own_class or 0])
        self._classes["streams"][-1] = own_class is not None
        self._classes["streams"][own_class or 0] -= own_class is not None
        bits = self._sets(own_class) * self._classes["bits"]
        shapes = bits / bits.max(axis=1, keepdims=True)  # events count by the bits they bring
        self._true = weighted(self._classes, 0 * shapes[0])
        self._backlogs = self._laws(shapes, _BACKLOG_THETAS)
        self._backlog_forms = backlog_form(self._classes, self._backlogs)
        self._bursts = np.array([self._laws(shapes, each) for each in self._burst_thetas(shapes)])

        by_set = np.append(max(len(shapes) / 2, 1), np.ones(len(shapes) - 1))[:, None] / (6 + NATS)
        backlogs = by_set.repeat(len(_BACKLOG_THETAS), axis=0)
        by_interval = np.where(extent.looks_ahead, 1.0, 3.0)
        by_interval[extent.left_pieces > _LONGEST_BURST_FRAMES] /= 100  # backlog laws do better
        by_interval[0] *= 3
        bursts = np.multiply.outer(by_interval, by_set)
        odds = min(extent.history / 16, 2) * bursts.sum() / backlogs.sum()
        super().__init__(np.append(odds * backlogs, bursts))

    def draw(
        self, rng: np.random.Generator, law: int, own_stream: int | None, lead: int
    ) -> tuple[Ints, Ints]:
        """The times and streams of all events but the tag's, from `lead` before the stretch."""
        extent = self._extent
        class_of = self._class_of.copy()
        if own_stream is not None:
            class_of[own_stream] = len(self._classes) - 1
        back = (extent.arrival - extent.lefts).astype(float)
        ahead = (extent.rights - extent.arrival).astype(float)
        laws, reaches, form, level = self._true, (0.0, 0.0), self._backlog_forms[0], math.inf
        backlog_laws = len(self._backlogs) * len(NATS)
        if law > backlog_laws:
            interval, within = divmod(law - 1 - backlog_laws, self._bursts.shape[1])
            laws, reaches = self._bursts[interval, within], (back[interval], ahead[interval])
        elif law:
            row, strength = divmod(law - 1, len(NATS))
            laws, form, level = self._backlogs[row], self._backlog_forms[row], NATS[strength]
            reaches = back[0] + extent.history * extent.timing.frame, 0.0

        lengths = extent.piece_lengths(lead)
        back_pieces = extent.history + 2
        sums = np.zeros((len(lengths), len(form)))
        key = rng.integers(2**64, dtype=np.uint64)
        offsets, streams = draw_streams(
            key, self._classes, class_of, laws, lengths, back_pieces, reaches, form, level, sums
        )

        totals = sums.cumsum(axis=0)
        of_backlogs, of_bursts = (
            self.log_ratios[1 : 1 + backlog_laws],
            self.log_ratios[1 + backlog_laws :],
        )
        walks = self._backlog_forms @ totals[: extent.history + 1].T
        _first_passages(walks, NATS, of_backlogs.reshape(len(walks), -1))
        events = totals[extent.left_pieces] + totals[extent.right_pieces] - totals[back_pieces - 1]
        of_bursts = of_bursts.reshape(len(events), -1)
        burst_log_ratios(self._classes, self._bursts, back, ahead, events, of_bursts)
        return extent.arrival + np.ceil(offsets).astype(np.int64), streams

    def _sets(self, own_class: int | None) -> Floats:
        """(sets, classes) how far each set holds each class. The first holds all."""
        single = np.eye(len(self._classes))
        if own_class is not None:
            single[own_class, -1] = 1
        if len(single) > _MOST_SETS:
            single = single[-1:]
        leading = np.maximum(single, _FOLLOWING)[::-1]
        sets = np.vstack([np.ones(len(self._classes)), leading, single[::-1]])
        sets *= self._classes["streams"] > 0
        sets = sets[sets.any(axis=1)]
        sets /= sets.max(axis=1, keepdims=True)
        distinct: Floats = sets[np.sort(np.unique(sets, axis=0, return_index=True)[1])]
        return distinct

    def _laws(self, shapes: Floats, thetas: Floats) -> Table:
        """(sets x strengths, classes), from the (strengths,) or (sets, strengths) thetas."""
        by_class = shapes[:, None] * thetas[..., None]
        return weighted(self._classes, by_class.reshape(-1, len(self._classes)))

    def _burst_thetas(self, shapes: Floats) -> Floats:
        """(intervals, sets, strengths). A law's nats are theta L' - L, where L is its log norm."""
        extent = self._extent
        lengths = extent.lengths / 2
        log_norms = np.empty((2, len(lengths), len(shapes) * len(_THETAS)))
        no_events = np.zeros((len(lengths), len(self._classes)))
        for step, out in zip((1, 1.001), log_norms, strict=True):
            laws = np.tile(self._laws(shapes, step * _THETAS), (len(lengths), 1, 1))
            burst_log_ratios(self._classes, laws, lengths, lengths, no_events, out)
        nats = (log_norms[0] + (log_norms[0] - log_norms[1]) / 0.001).reshape(-1, len(_THETAS))
        thetas = np.array([strengths_for(_THETAS, each) for each in nats])
        return thetas.reshape(len(lengths), len(shapes), -1)


@entry
def _first_passages(walks: Floats, levels: Floats, out: Floats) -> None:
    """Each walk's value where it first reaches each level, or else at its end."""
    for row, walk in enumerate(walks):
        step = 0
        for column, level in enumerate(levels):
            while walk[step] < level and step < len(walk) - 1:
                step += 1
            out[row, column] = walk[step]
