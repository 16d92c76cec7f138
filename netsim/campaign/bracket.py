"""Bisection with three answers: met, missed and undecided."""

from dataclasses import dataclass, field
from itertools import pairwise


@dataclass
class Bracket:
    """A search among places 0 to `size` - 1, from the easiest to the hardest.

    It looks for two edges, the last place that is met and the first that is missed. Bisection takes
    it that no place is met beyond one that is missed, so a few easier places are then tried too. If
    one of them is missed, the search goes on below it.
    """

    size: int
    start: int
    stride: int
    verdicts: dict[int, str] = field(default_factory=dict)

    @property
    def missed(self) -> int | None:
        return min(self.places("missed"), default=None)

    @property
    def met(self) -> int | None:
        return max((place for place in self.places("met") if place < self._end), default=None)

    @property
    def undecided(self) -> list[int]:
        """The places between the two edges that were tried."""
        return [place for place in self.places("undecided") if self._beginning < place < self._end]

    @property
    def contradictions(self) -> list[int]:
        return [place for place in self.places("met") if place > self._end]

    def next_places(self) -> list[int]:
        """The places to try next: one for each open edge, else the easier ones, else none."""
        if not self.verdicts:
            return [self.start]
        if self.places("failed"):
            return []
        between = self.undecided
        gaps = [(self._beginning, self._end)]
        if between:
            gaps = [(self._beginning, between[0]), (between[-1], self._end)]
        edges = [self._inside(easy, hard) for easy, hard in gaps if hard - easy > 1]
        return edges or self._easier_places()

    def _easier_places(self) -> list[int]:
        """One place in each of three spans below the edge, except in spans that have been tried."""
        distances = [0, *sorted({1, max(1, self.stride // 6), max(2, self.stride // 2)})]
        edge = self._beginning
        spans = [range(edge - far, edge - near) for near, far in pairwise(distances)]
        untried = [span for span in spans if self.verdicts.keys().isdisjoint(span)]
        return [max(0, span.start) for span in untried if span.stop > 0]

    def _inside(self, easy: int, hard: int) -> int:
        """Halve a closed gap; go twice as far from the start into an open one."""
        if easy < 0:
            return max(0, hard - max(self.stride, self.start - hard))
        if hard == self.size:
            return min(self.size - 1, easy + max(self.stride, easy - self.start))
        return (easy + hard) // 2

    @property
    def _beginning(self) -> int:
        return -1 if self.met is None else self.met

    @property
    def _end(self) -> int:
        return self.size if self.missed is None else self.missed

    def places(self, verdict: str) -> list[int]:
        return sorted(place for place, word in self.verdicts.items() if word == verdict)
