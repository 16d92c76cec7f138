"""Damaged copies of sound files give packets or our own error."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from traffic.tables.errors import TableError
from traffic.tables.names import name_key
from traffic.traces.captures import FIELDS
from traffic.traces.files import read_trace
from traffic.traces.recording import Request

from .building import GNB, UE, capture, ethernet, fragments, gtp, ipv4, mixed_capture, stacks, udp

TUNNELLED = gtp(ipv4(udp()), 0x34, "000000 85 01000900")
PACKETS = [
    ipv4(udp()),
    ipv4(TUNNELLED, to=GNB),
    *fragments(TUNNELLED, 48, to=GNB),
    *fragments(udp(), 24, version=6),
]
FILES = [
    capture(*map(ethernet, PACKETS)),
    *(mixed_capture(*same) for same in zip(*(stacks(p).values() for p in PACKETS), strict=True)),
]
EXTREMES = [b"\0", b"\xff", bytes(2), b"\xff" * 2, bytes(4), b"\xff" * 4, b"\xff\xff\xff\x7f"]
# Where, how many bytes go, and what comes in their place.
EDITS = st.tuples(
    st.integers(0, 10**6),
    st.sampled_from([None] * 12 + [0, 3, 10**6]),
    st.sampled_from(EXTREMES) | st.binary(min_size=1, max_size=4),
)
FILTERS = [{}, {"ip_dst": [UE]}, {"dst_port": ["5000"], "protocol": ["udp"]}, {"teid": ["77"]}]


def damaged(content, edits):
    for at, removed, added in edits:
        at %= len(content)
        content = (
            content[:at] + added + content[at + (len(added) if removed is None else removed) :]
        )
    return content


@pytest.mark.filterwarnings("ignore:.*could not be decoded")
def test_damage_gives_packets_or_our_own_error(tmp_path):
    path, outcomes = tmp_path / "capture", set()

    @settings(max_examples=200)
    @given(
        st.sampled_from(FILES[:1]) | st.sampled_from(FILES),
        st.lists(EDITS, min_size=1, max_size=4),
        st.sampled_from(FILTERS),
        st.booleans(),
    )
    def check(content, edits, wanted, compressed):
        path.write_bytes(damaged(gzip.compress(content, mtime=0) if compressed else content, edits))
        try:
            recording = read_trace(path, Request(fields=frozenset(map(name_key, FIELDS))))
            rows = recording.rows(wanted)
            assert (recording.sizes(rows) > 0).all()
        except TableError:
            outcomes.add("refused")
            return
        assert (np.diff(recording.time_s[rows], prepend=0) >= 0).all()
        assert len(set(recording.row_numbers[rows])) == len(rows)
        outcomes.add("warned" if recording.notes else "read")

    check()
    assert outcomes == {"refused", "warned", "read"}
