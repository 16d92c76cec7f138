"""The dominant eigenvector of A^H A, for a small matrix A in each lane."""

from netsim.inputs.channel.lanes import (
    Lanes,
    add_product,
    anywhere,
    conj,
    every,
    exceeds,
    group_sums,
    inverse,
    load,
    power,
    real,
    root,
    shaped,
    store,
)
from schedulers.jit import Table, inner

# They raise the ratio of two eigenvalues to the power 1024. Where those are so close that this
# leaves a mix of their vectors, the mix loses less than 0.002 dB.
_MOST_SQUARINGS = 10
# If the square of a matrix of trace 1 has this trace, its second eigenvalue is 1e-5 of its first.
_RANK_ONE_TRACE = 0.994
_TINY = 1e-15  # an amplitude that makes the first antenna the beam of a channel of 0


@inner
def dominant_beam(a: Table, group: int, work: Table, beam: Table) -> None:
    """The unit vector w with the largest |A w|^2, summed over each `group` adjacent lanes.

    `work` is (2, tx x tx).
    """
    rows, tx = a.shape
    is_wide = rows < tx and group == 1  # then A A^H is smaller, and A^H takes its vector to ours
    size = rows if is_wide else tx
    gram = shaped(work[0], (size, size))
    spare = shaped(work[1], (size, size))
    trace = _gram(a, every(1), gram) if is_wide else _gram(a.T, every(1), gram)
    scale = inverse(group_sums(trace, group) + every(_TINY**2))
    for i in range(size):
        for j in range(size):
            total = group_sums(load(gram[i, j]), group) if group > 1 else load(gram[i, j])
            store(gram[i, j], scale * total)
    _to_rank_one(gram, spare)
    vector = spare[0]
    _largest_column(gram, vector)

    norm = every(_TINY**2 / 1e6)
    for t in range(tx):
        weight = every(0 if t else _TINY)
        if is_wide:
            for r in range(rows):
                weight = add_product(weight, conj(load(a[r, t])), load(vector[r]))
        else:
            weight += conj(load(vector[t]))
        store(beam[t], weight)
        norm += power(weight)
    scale = inverse(root(norm))
    for t in range(tx):
        store(beam[t], scale * load(beam[t]))


@inner
def _gram(a: Table, scale: Lanes, out: Table) -> Lanes:
    """Write A A^H times a real scale, and return its trace."""
    rows, columns = a.shape
    trace = every(0)
    for i in range(rows):
        norm = every(0)
        for column in range(columns):
            norm += power(load(a[i, column]))
        store(out[i, i], real(scale) * real(norm))
        trace += norm
        for j in range(i):
            total = every(0)
            for column in range(columns):
                total += load(a[i, column]) * conj(load(a[j, column]))
            store(out[i, j], real(scale) * total)
            store(out[j, i], conj(real(scale) * total))
    return real(scale) * real(trace)


@inner
def _to_rank_one(gram: Table, spare: Table) -> None:
    """From a matrix of trace 1, leave a multiple of u u^H, for the dominant eigenvector u."""
    if len(gram) == 2:
        first = real(load(gram[0, 0]))
        second = real(load(gram[1, 1]))
        gap = root(power(every(0.5) * (first - second)) + power(load(gram[0, 1])))
        # A little of the smaller eigenvalue stays, in case the two are equal.
        smaller = every(1 - 1e-6) * (every(0.5) * (first + second) - gap)
        store(gram[0, 0], first - smaller)
        store(gram[1, 1], second - smaller)
    elif len(gram) > 2:
        scale = every(1)
        for _ in range(_MOST_SQUARINGS // 2):
            halfway = _gram(gram, scale, spare)
            trace = _gram(spare, every(1), gram)
            is_mixed = exceeds(every(_RANK_ONE_TRACE) * halfway * halfway, trace)
            if not anywhere(is_mixed):
                break
            scale = inverse(trace * trace + every(_TINY))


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
