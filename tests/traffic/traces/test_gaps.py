import numpy as np
import pytest

from traffic.tables.errors import TableError


def column(name, *cells):
    return f"{name};bytes\n" + "".join(f"{cell};10\n" for cell in cells)


@pytest.mark.parametrize("is_set", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        *("frame.time_delta", "frame.time_delta_displayed", "Delta (s)", "GAP_S", "iat_s"),
        *("Inter-arrival time [s]", "interArrivalSec", "interval_s", "dt_s", "\u0394t (s)"),
        *(
            "time_since_previous_s",
            "time_between_packets_s",
            "Time delta from previous displayed frame (s)",
        ),
    ],
)
def test_gaps_are_known_by_name(read, name, is_set):
    recording = read(column(name, 0, 2, 2, 1), time_column=name if is_set else None)
    assert (recording.time_s.tolist(), recording.notes) == ([0, 2, 4, 5], ())


@pytest.mark.parametrize(
    ("content", "keys", "times_s", "period_s"),
    [
        (column("Time to next (s)", 3, 1, 2), {}, [0, 3, 4], 6),
        (column("gap_after_s", 3, 1, 0), {}, [0, 3, 4], None),
        (column("gap_s", 3, 1, ""), {}, [0, 3, 4], None),
        (column("gap_s", "NaN", 1, "2,5"), {}, [0, 1, 3.5], None),
        (column("time_s", 3, 1, 2), {"time_is": "gap_before"}, [3, 4, 6], 6),
        (column("time_s", 3, 1, 2), {"time_is": "gap_after"}, [0, 3, 4], 6),
        (column("gap_before_s", 3, 1, 2), {"from_first_row": True}, [0, 1, 3], 6),
        (column("iat_s", 3, 1, 2), {}, [3, 4, 6], 6),
        ("gap_s\n3\n1\n2\n", {}, [3, 4, 6], 6),
        (column("gap_s", 3, 4), {"time_is": "arrival"}, [3, 4], None),
        ("# id and the gap\n9,0\n9,2\n", {"time_column": 2, "time_unit": "s"}, [0, 2], None),
        ("gap_s,time_s\n0,5\n2,7\n", {}, [5, 7], None),
        ("gap_s,time_s\n0,5\n1,7\n", {"time_is": "gap_before"}, [0, 1], None),
        ("frame.number,frame.time_delta\n7,0\n8,1\n", {}, [0, 1], None),
        (
            "frame.number,frame.time_delta,frame.time_delta_displayed\n1,0,0\n5,1,4\n",
            {},
            [0, 4],
            None,
        ),
    ],
)
def test_times_from_gaps(read, content, keys, times_s, period_s):
    recording = read(content, **keys)
    assert recording.time_s.tolist() == times_s
    assert (recording.period_s, recording.notes) == (period_s, ())


def test_the_sum_does_not_drift(read):
    time_s = read("gap_s\n0\n" + "0.1\n" * 9_999).time_s
    assert np.array_equal(time_s, np.arange(10_000) / 10)


def test_gaps_are_summed_before_the_filter(read):
    recording = read("gap_s,to\n0,a\n1,b\n2,a\n", fields=frozenset(["to"]))
    assert recording.time_s[recording.rows({"to": ["a"]})].tolist() == [0, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column("delta_s", *range(9)), "rises like times"),
        (column("frame.time_delta", 1, 2), "not in the file"),
    ],
)
def test_a_name_that_the_numbers_belie_is_refused_until_a_key_settles_it(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content)
    cells = [float(row.split(";")[0]) for row in content.split()[1:]]
    assert read(content, time_is="gap_before").time_s.tolist() == np.cumsum(cells).tolist()
    assert read(content, time_is="arrival").time_s.tolist() == cells


@pytest.mark.parametrize("times", [(1, 1, 1), (0, 1, 1, 1), (2, 1, 3, 1, 2, 1)])
def test_a_column_that_is_named_as_times_holds_times(read, times):
    recording = read(column("time_ms", *times))
    assert (recording.time_s * 1e3).tolist() == list(times)
    assert "does not rise" in recording.notes[0]


def test_a_gap_comes_before_its_packet_unless_the_key_says_otherwise(read):
    assert read(column("gap_s", 3, 1, 2)).time_s.tolist() == [3, 4, 6]
    assert read(column("gap_s", 3, 1, 2), time_is="gap_after").time_s.tolist() == [0, 3, 4]


@pytest.mark.parametrize("times", [(0, 0, 0), (1,), (0, 1), (1, 1, 1, 2, 2, 2, 3, 3, 3)])
def test_bursts_are_not_taken_for_gaps(read, times):
    assert not read(column("time_ms", *times)).notes


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("time,iat_ms\n12:00:00,250\n12:00:00,250\n", {}, "whole seconds that repeat"),
        ("sec,usec\n7,100\n8,200\n", {"time_column": "sec"}, "'usec' may hold the fractions"),
        ("time\n12:00:00\n12:00:00\n12:00:01\n", {}, "whole seconds that repeat"),
        ("time_s\n0\n0\n0\n1\n1\n", {}, "whole seconds that repeat"),
    ],
)
def test_coarse_times_are_refused_until_they_are_confirmed(read, content, keys, message):
    with pytest.raises(TableError, match=message):
        read(content, **keys)
    assert not read(content, time_is="arrival", **keys).notes


@pytest.mark.parametrize(
    "content",
    [
        "time_s,iat_ms\n0,\n0.001,1\n0.004,3\n",
        "time_s,iat\n0,1\n0.001,3\n0.004,\n",
        "time_s,delay_ms\n0,5\n1,7\n",
        "frame.time_relative,frame.time_delta\n0,0\n0.5,0.1\n",
    ],
)
def test_exact_times_are_not_doubted(read, content):
    assert not read(content).notes


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (column("gap_s", 0, -1), {}, "line 3.*negative"),
        (column("gap_s", 0, "", 1), {}, "line 3.*not a gap"),
        (column("gap", 0, 1), {}, "set time_unit"),
        (column("dt", "NaT", "0 days 00:01:00.5"), {}, "line 3.*bare number"),
        (column("dt", "12:00:00", "12:00:02"), {}, 'line 2.*time_is = "arrival"'),
        (column("timesincelast_s", 0, 2), {"time_column": 1}, "gaps or times.*time_is"),
        (column("Interval start s", 0, 2), {"time_column": 1}, "gaps or times.*time_is"),
        (column("time_s", 1.7e9, 1.7e9), {"time_is": "gap_after"}, "years"),
        (column("frame.time_delta", 0, 1), {"time_is": "gap_after"}, "contradicts"),
        ("frame.number,frame.time_delta\n1,0\n5,1\n", {}, "not in the file"),
        ("frame.number,frame.time_delta_displayed\n5,1\n1,0\n", {}, "out of order"),
        ("9,0.2\n9,0.1\n9,0.2\n", {"time_column": 2, "time_unit": "s"}, "does not rise.*time_is"),
        ("a,b\n9,0.2\n9,0.1\n9,0.2\n", {}, "set time_column.*for gaps time_is"),
    ],
)
def test_gaps_that_cannot_be_added_up_are_refused(read, content, keys, message):
    with pytest.raises(TableError, match=message):
        read(content, **keys)


def test_a_row_of_dashes_for_units_is_no_packet_without_a_gap(read):
    assert read("frame.time_delta,frame.len\n-,-\n0,10\n2,10\n").time_s.tolist() == [0, 2]
    assert read("frame.time_delta,frame.len\n-,10\n1,10\n2,10\n").time_s.tolist() == [0, 1, 3]
