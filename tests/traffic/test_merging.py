from itertools import count, islice

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from traffic.merging import Chunk, merge


def chunked(times, size):
    for start in range(0, len(times), size):
        part = np.array(times[start : start + size])
        yield Chunk(part, start + np.arange(len(part)))


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    sources=st.lists(st.lists(st.integers(0, 30), max_size=60).map(sorted), min_size=1, max_size=6),
    size=st.integers(1, 4),
    end=st.integers(1, 35),
)
def test_merging_equals_sorting(sources, size, end):
    merged, reached = [], 0
    for time, source, bits, until in merge([chunked(times, size) for times in sources], end):
        assert ((reached <= time) & (time < until)).all()
        merged += zip(time, source, bits, strict=True)
        reached = until
    everything = [(t, s, n) for s, times in enumerate(sources) for n, t in enumerate(times)]
    assert merged == sorted(packet for packet in everything if packet[0] < end)
    assert reached == end


def test_a_slow_source_is_not_read_ahead_of_a_fast_one():
    slow = count(10**9, 10**9)
    sources = [(Chunk(np.array([t]), np.array([1])) for t in ts) for ts in (count(), slow)]
    assert len(list(islice(merge(sources, 10**15), 50))) == 50
    assert next(slow) == 2 * 10**9
