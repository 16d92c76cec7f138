"""The dominant eigenvector of A^H A, for a small matrix A in each lane."""

from netsim.inputs.channel.mimo.lanes import (
    conj,
    every,
    exceeds,
    inverse,
    load,
    power,
    real,
    root,
    store,
)
from schedulers.jit import Table, inner

# They raise the ratio of two eigenvalues to the power 1024. Where those are so close that this
# leaves a mix of their vectors, the mix loses less than 0.002 dB.
_SQUARINGS = 10
_TINY = 1e-15  # an amplitude that makes the first antenna the beam of a channel of 0


@inner
def dominant_beam(a: Table, work: Table, beam: Table) -> None:
    """The unit vector w with the largest |A w|. `work` is (2, d, d), for the shorter side of A."""
    rows, tx = a.shape
    size = min(rows, tx)
    gram, spare = work[0, :size, :size], work[1, :size, :size]
    if rows < tx:  # A A^H is smaller, and A^H takes its eigenvector to ours
        _gram(a, gram)
    else:
        _gram(a.T, gram)
    _to_rank_one(gram, spare)
    vector = spare[0]
    _largest_column(gram, vector)
    for t in range(tx):
        total = every(0 if t else _TINY)
        if rows < tx:
            for r in range(rows):
                total += conj(load(a[r, t])) * load(vector[r])
        else:
            total += conj(load(vector[t]))
        store(beam[t], total)
    norm = every(_TINY**2 / 1e6)
    for t in range(tx):
        norm += power(load(beam[t]))
    scale = inverse(root(norm))
    for t in range(tx):
        store(beam[t], scale * load(beam[t]))


@inner
def _gram(a: Table, out: Table) -> None:
    """A A^H over its trace."""
    rows, columns = a.shape
    trace = every(_TINY**2)
    for i in range(rows):
        for j in range(i + 1):
            total = every(0)
            for c in range(columns):
                total += load(a[i, c]) * conj(load(a[j, c]))
            store(out[i, j], total)
        trace += real(load(out[i, i]))
    scale = inverse(trace)
    for i in range(rows):
        for j in range(i + 1):
            value = scale * load(out[i, j])
            store(out[i, j], value)
            store(out[j, i], conj(value))


@inner
def _to_rank_one(gram: Table, spare: Table) -> None:
    """Leave a multiple of u u^H, for the dominant eigenvector u."""
    if len(gram) == 2:
        first, second, half = real(load(gram[0, 0])), real(load(gram[1, 1])), every(0.5)
        gap = root(power(half * (first - second)) + power(load(gram[0, 1])))
        # A little of the smaller eigenvalue stays, in case the two are equal.
        smaller = every(1 - 1e-6) * (half * (first + second) - gap)
        store(gram[0, 0], first - smaller)
        store(gram[1, 1], second - smaller)
    elif len(gram) > 2:
        for _ in range(_SQUARINGS // 2):
            _gram(gram, spare)
            _gram(spare, gram)


@inner
def _largest_column(matrix: Table, out: Table) -> None:
    largest = every(-1)
    for j in range(len(matrix)):
        diagonal = real(load(matrix[j, j]))
        taken = exceeds(diagonal, largest)
        kept = every(1) - taken
        largest = taken * diagonal + kept * largest
        for i in range(len(matrix)):
            store(out[i], taken * load(matrix[i, j]) + kept * load(out[i]))
