import gzip

import pytest

from traffic.tables import lines
from traffic.tables.errors import TableError
from traffic.traces import files
from traffic.traces.files import read_trace
from traffic.traces.recording import Request

WIRESHARK = '"No.","Time","Source","Destination","Protocol","Length","Info"\n'
PLANT = (
    WIRESHARK + '"1","0.000000","10.0.0.1","AA:00:00:00:00:01","UDP","60","a, b"\n'
    '"2","0.001500","10.0.0.2","fe80::1","PTPv2","70",""\n'
    '"3","0.002500","10.0.0.1","fe80::1","UDP","80","say "hi", twice"\n'
)


@pytest.mark.parametrize(
    "content",
    [
        "time_s,bytes\n0.0001,20\n0.0025,1500\n",
        "TIME_S , Bytes \r\n 0.0001 , 20\r\n\r\n0.0025,1500.0\r\n,\r\n",
        "\ufefftime_s;bytes\n0,0001;20\n0,0025;1500",
        'time_s,bytes\n"0,0001",20\n"0,0025",1500',
        "Time (ms)\tSize [bits]\n0.1\t160\n2.5\t12000\n".encode("utf-16"),
        "Größe,Time (µs),Length (B)\nx,100,20\ny,2.5e3,1500\n".encode("cp1252"),
        "arrivalTimeNs|packetBytes\n100000|20\n2500000|1500\n",
        "Arrival times\nTime,12:00\n\nuser,arrival_s,bits,latency_s\na,1e-4,160,\nb,.0025,12000,1",
        'time_s,bytes,note\n0.0001,20,"two\nlines"\n0.0025,1500,\n',
        "sep=;\ntime_s;bytes;\n0.0001;20;\n# a remark\n0.0025;1500;\n",
        "# time_s,bytes\n1.000000000000000048e-04,2.0e+01\n2.500000000000000052e-03,1.5e+03\n",
        "Report, hall 3\n\nn time_s bytes\n1 0.0001 20\n2 0.0025 1500\n",
        "Time (ms)   Size [bytes]\n---------   ------------\n      0,1   20\n      2,5   1500\n",
        "arrival time ms    packet bytes\n0.1  20\n2.5  1500\n",
        "time_s\t\tbytes\tport\n0.0001\t\t20\t1\n0.002500000\t1500\t1\n",
        "% by MATLAB\n% time_s bytes\n   1.0e-04   2.0e+01\n%remark\n   2.5e-03   1.5e+03\n",
        '#columns: time_s, bytes\n0.0001,20\n#0.002,9\n# a 5," disk\n0.0025,1500\n',
        "Units;ms\n# bytes;Time (s)\n20;0,0001\n1500;0,0025\n",
        "# time_s,payloadBytes,note\n0.0001,20,\n0.0025,1500,\n",
        "time,size\nms,bytes\n0.1,20\n2.5,1500\n",
        "Interval,10 ms,a,b\nCount,2\nid,time_s,bytes\n#1,0.0001,20\n#2,0.0025,1500\n",
        'flow time_s bytes\n"a b" 0.0001 20\nc 0.0025 1500\n',
        "No. Time Source Destination Protocol Length Info\n"
        "1 0.0001 a b UDP 20 5 > 7 Len=2\n2 0.0025 a b UDP 1500 5 > 7\n",
        "```csv\ntime_s,bytes\n0.0001,20\n0.0025,1500\n```\n",
        'Values,,\nbytes,note,time_s\n20,"a\nb",0.0001\n1500,c,0.0025\n',
        "frame.time_relative,frame.len\n0.000100000,20\n0.002500000,1500\n",
        WIRESHARK + '"1","0.000100","a","b","c","20","d"\n"2","0.002500","a","b","c","1500",""\n',
    ],
)
def test_every_spelling_gives_the_same_packets(read, content):
    recording = read(content)
    assert recording.time_s == pytest.approx([0.0001, 0.0025], rel=1e-15)
    assert recording.bits.tolist() == [160, 12_000]


@pytest.mark.parametrize(
    ("header", "earlier", "later"),
    [
        ("time_s", "1700000000.999999999", "1700000001.000000002"),
        ("time_ms", "1700000000999.999999", "1700000001000.000002"),
        ("timestamp_ns", "1700000000999999999", "1700000001000000002"),
        ("time", "2024-01-31 23:59:59.999999999", "2024-02-01T00:00:00.000000002"),
        ("time", "2024-03-31T01:59:59.999999999+01:00", "2024-03-31T03:00:00.000000002+0200"),
        ("time", "2024-03-31T00:59:59.999999999Z", "2024-03-30T21:30:00.000000002-03:30"),
        ("time", "31.01.2024 23:59:59,999999999", "01.02.2024 00:00:00,000000002"),
        ("time", "1/2/2024 11:59:59.999999999 AM", "1/2/2024 12:00:00.000000002 PM"),
        ("time", "Jan 31, 2024 23:59:59.999999999 CET", "Feb  1, 2024 00:00:00.000000002 CET"),
        ("time", "31-Jan-2024 23:59:59.999999999", "01-Feb-2024 00:00:00.000000002"),
        ("time", "23:59:59.999999999", "00:00:00.000000002"),
        ("date;time", "2024-01-31;23:59:59.999999999", "2024-02-01;00:00:00.000000002"),
    ],
)
def test_stamps_count_from_the_first_row_to_the_nanosecond(read, header, earlier, later):
    recording = read(f"{header};bits\n{earlier};8\n{later};8\n")
    assert recording.time_s == pytest.approx([0, 3e-9], abs=1e-15)


@pytest.mark.parametrize(
    ("name", "second_s"),
    [
        *((name, 1e-3) for name in ("Time (mS)", "timeMs", "Time (milliseconds)")),
        *((name, 1e-6) for name in ("time_uS", "Time (\xb5s)", "t_uSecs")),
        *(("Time (nSec)", 1e-9), ("timeInS", 1), ("timeSec", 1)),
    ],
)
def test_a_unit_keeps_its_prefix(read, name, second_s):
    recording = read(f"{name},nBytes\n0,1\n1,1\n")
    assert (recording.time_s.tolist(), recording.bits.tolist()) == ([0, second_s], [8, 8])


@pytest.mark.parametrize(
    "header",
    [
        *(f"t,{size}" for size in ("kBytes", "Size (kBytes)", "size (kBit)", "MiB", "k bytes")),
        *(f"{time},n" for time in ("time_pS", "Time (min)", "Time (100ns)", "t (0.1 ms)")),
        *(f"{time},n" for time in ("timeMilliSeconds", "Time (micro sec)", "timestampuSec")),
    ],
)
def test_another_unit_is_refused_whatever_the_settings(read, header):
    with pytest.raises(TableError, match="is not supported; convert"):
        read(f"{header}\n1,5\n", time_column=1, time_unit="s", size_column=2, size_unit="bytes")


@pytest.mark.parametrize(
    ("row", "size_column"),
    [
        ("12:00:00.00{} IP 10.0.0.1.5000 > 10.0.0.7.5000: UDP, length 60", 8),
        ("12:00:00.00{} UDP 60", 3),
        ('"2024-01-31T12:00:00.00{}Z", "60"', 2),
        ("Nov 14, 2023 22:13:20.00{} UTC,60", 2),
        ("Nov  4, 2023 22:13:20.00{} W. Europe Standard Time\t60", 2),
        ("2023-11-14 22:13:20.00{} -0300;60", 2),
        ("2023-11-14 22:13:20.00{}+01:00,60", 2),
    ],
)
def test_a_stamp_ends_with_its_zone(read, row, size_column):
    content = f"{row.format(1)}\n{row.format(3)}\n"
    recording = read(content, time_column=1, size_column=size_column, size_unit="bytes")
    assert recording.time_s == pytest.approx([0, 0.002])
    assert recording.bits.tolist() == [480, 480]


@pytest.mark.parametrize(
    "content",
    [
        "   time_ms  bytes\n0       10     60\n1       20     61\n",
        '"time_ms" "bytes"\n"1" 10 60\n"2" 20 61\n',
        '"time_ms","bytes"\n"1",10,60\n"2",20,61\n',
    ],
)
def test_row_labels_are_refused_until_they_are_named(read, content):
    with pytest.raises(TableError, match="begin the header with a name for them"):
        read(content)
    named = ("index," if "," in content else "index ") + content
    assert read(named).time_s.tolist() == [0.01, 0.02]


@pytest.mark.parametrize("row", ["60,{}", "60 {}", '"60", "{}"'])
def test_a_number_before_a_stamp_is_no_part_of_its_date(read, row):
    rows = [row.format(f"2024-01-31 12:00:00.00{n}") for n in (1, 3)]
    recording = read("\n".join(rows), time_column=2, size_column=1, size_unit="bits")
    assert recording.time_s == pytest.approx([0, 0.002])
    assert recording.bits.tolist() == [60, 60]


def test_a_date_column_counts_whole_days(read):
    assert read("Date,Time\n2024-02-28,12:00:00\n2024-03-01,12:00:01\n").time_s[1] == 172_801


def test_settings_name_what_the_header_does_not(read):
    settings = {"time_column": "Zeit", "time_unit": "ms", "size_column": "n", "size_unit": "bits"}
    recording = read("zeit,N\n5000,9\n5002,7\n", from_first_row=True, **settings)
    assert (recording.time_s.tolist(), recording.bits.tolist()) == ([0, 0.002], [9, 7])


@pytest.mark.parametrize(
    "content",
    [
        "20,0.5\n1500,2.5\n",
        "20,0.5\n# time, checked\n1500,2.5\n",
        "sep=,\n20,0.5\n1500,2.5\n",
        "20,0;0,5\n1500,0;2,5\n",
        "20,0\t0,5\n1500,0\t2,5\n",
        "20;0,5;\n\n1500;2,5;\n",
        "Run 7 of 9\n\n  20   0,5\n1500   2,5\n",
        "Groesse|Zeit\n20|0.5\n1500|2.5\n",
        "Interval,10 ms\n\n20,0.5,s\n1500,2.5,time\n",
        "Export of 01.03.2024 12:00:00\n20,0.5\n1500,2.5\n",
        "20 0.5 a b c d\n1500 2.5 a 1 2 3 4 5\n",
        "# made, on Monday\n2.0e+01\t5.0e-01\n1.5e+03 2.5e+00\n",
        "20 0.5 /NodeList/0 ns3::PppHeader\n1500 2.5 /NodeList/1 ns3::Ipv4Header (ttl 64)\n",
    ],
)
def test_columns_by_position(read, content):
    recording = read(content, time_column=2, time_unit="ms", size_column=1, size_unit="bytes")
    assert recording.time_s.tolist() == [0.0005, 0.0025]
    assert recording.bits.tolist() == [160, 12_000]


def test_an_ns3_trace_may_end_in_text_of_any_length(read):
    rows = [f"r {n}.5 /NodeList/0 ns3::PppHeader {'(ttl 64) ' * n}" for n in range(3)]
    assert read("\n".join(rows), time_column=2, time_unit="s").time_s.tolist() == [0.5, 1.5, 2.5]


def test_an_ns2_trace_is_filtered_by_position(read):
    content = "+ 1.5 0 2 cbr 210 ------- 0\nr 1.75 0 2 cbr 210 ------- 0\nr 2 0 2 tcp 40 ---A--- 1"
    keys = {"time_column": 2, "time_unit": "s", "size_column": 6, "size_unit": "bytes"}
    recording = read(content, fields=frozenset("1"), **keys)
    rows = recording.rows({"1": ["r"]})
    assert recording.time_s[rows].tolist() == [1.75, 2]
    assert recording.sizes(rows).tolist() == [1680, 320]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("0,5\n1,5\n", {}, "two columns, or one with decimal commas"),
        ("x,20\n0.2,20\n0.3,20\n", {}, "line 1.*'x' is not a time"),
        ("x,20,7\n0.2,20,7\n0.3,20,7\n", {}, "line 1.*'x' is not a time"),
        ("n/a\n0.2\n0.3\n", {}, "line 1.*not a time"),
        ("0.1,20\n", {"size_column": 3}, "position from 1 to 2"),
        ("0.1,20\n", {"size_column": 1}, "both in column 1"),
        ("0.1,20\n", {"size_column": "bytes"}, "no header.*position from 1"),
    ],
)
def test_a_table_without_a_header_is_not_guessed_at(read, content, keys, message):
    with pytest.raises(TableError, match=message):
        read(content, time_column=1, time_unit="s", **keys)


@pytest.mark.parametrize("firsts", [("5", "", "5", ""), ("a", "5", "5", "b"), ("5", "", "", "")])
def test_a_mixed_first_column_has_no_total(read, firsts):
    rows = "".join(f"{first},{n}\n" for n, first in enumerate(firsts))
    assert read("vlan,time_s\n" + rows).time_s.tolist() == [0, 1, 2, 3]


def test_rows_at_a_fixed_rate_keep_their_times_through_a_filter(read):
    keys = {"size_column": 1, "size_unit": "bits", "fields": frozenset("2")}
    recording = read("300 I\n50 P\n60 P\n", period_ms=40, **keys)
    rows = recording.rows({"2": ["P"]})
    assert recording.time_s[rows].tolist() == [0.04, 0.08]
    assert (recording.sizes(rows).tolist(), recording.period_s) == ([50, 60], 0.12)


def test_a_files_name_is_no_pattern_and_its_text_no_query(tmp_path):
    (tmp_path / "a1.csv").write_text("time_s\n7\n")
    name = "x'); DROP TABLE $file; --"
    (path := tmp_path / "a[1].csv").write_text(f"time_s,{name}\n1,5\n2,6\n")
    recording = read_trace(path, Request(size_column=name, size_unit="bits"))
    assert (recording.time_s.tolist(), recording.bits.tolist()) == ([1, 2], [5, 6])


def test_sizes_are_optional(read):
    assert read("time_s\n1\n").bits is None
    assert read("time_s,size\n1,big\n", with_sizes=False).bits is None


def test_unsorted_rows_are_sorted_and_reported(read):
    recording = read("time_ms,bits\n3,1\n1,2\n\n1,3\n")
    assert recording.sizes(recording.rows({})).tolist() == [2, 3, 1]
    assert "first at line 3" in recording.notes[-1]


@pytest.mark.parametrize(
    ("wanted", "rows"),
    [
        ({"protocol": ["udp"]}, [0, 2]),
        ({"Protocol": ["UDP", "PTPv2"], "destination": ["FE80:0::1"]}, [1, 2]),
        ({"destination": ["aa-00-00-00-00-01"]}, [0]),
        ({"length": ["70.0", "0x50"]}, [1, 2]),
    ],
)
def test_filter(read, wanted, rows):
    recording = read(PLANT, fields=frozenset(["protocol", "destination", "length"]))
    assert recording.rows(wanted).tolist() == rows


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"port": ["1"]}, "only No., Time, Source"),
        ({"protocol": ["UDP", "PTP"]}, "no row has protocol = 'PTP'.*'UDP', 'PTPv2'"),
        ({"protocol": ["UDP"], "length": ["70"]}, "all parts of the filter"),
    ],
)
def test_a_filter_that_cannot_be_meant_is_refused(read, wanted, message):
    with pytest.raises(TableError, match=message):
        read(PLANT, fields=frozenset(["port", "protocol", "length"])).rows(wanted)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time_s,bytes\n\n", "no rows"),
        ("0.1,20\n0.2,20\n", "no header.*set time_column.*period_ms"),
        ("deadline_ms,bytes\n1,2\n", "may be in 'deadline_ms'; set time_column"),
        ("seq,bytes\n1,2\n", "its columns are seq, bytes"),
        ("0.1,20\ntime_s,bytes\n0.2,20\n", "no header above line 1"),
        ("a,0.1,20\nflow,time_s,bytes\nb,0.2,20\n", "no header above line 1"),
        ("time,bytes\n1,2\n", "'time' does not state its unit; set time_unit"),
        ("timestamp\n1700000000\n", "set time_unit"),
        ("time_s,length\n1,2\n", "'length' does not state its unit; set size_unit"),
        ("time_s,queue_bytes\n1,2\n", "set size_column"),
        ("time_s,time_ms\n1,2\n", "set time_column"),
        ("time_s,time_s\n1,2\n", "set time_column"),
        ("time_s\n1700000000000\n", "line 2.*true unit"),
        ("time_s\n1700000000\n0\n", "line 3.*years before"),
        ("time_s\n1\n\n-2\n", "line 4.*negative"),
        ("time_s\n1\nNaN\n", "line 3.*'NaN' is not a time"),
        ("time_s\n1\n#N/A\n", "line 3"),
        ("time_s,bytes\n1,2\n,3\n", "line 3"),
        ("time_s,bytes\n1,2\nTotal,2\n", "line 3.*'Total'"),
        ("flow,time_s\na,1\nb,2\nTotal,3\n,\n", "line 4.*a total"),
        ('time_s,note\n1,"two\nlines"\nx,y\n', "line 4"),
        ("time_s,bytes\n1,2\n2\n3,2\n", "line 3 does not have the table's 2 cells"),
        ("time_s,bytes\n1,0\n", "line 2.*size"),
        ("time_s,bytes\n1,1.5\n", "line 2.*whole number"),
        ("time_s,bytes\n1,1e308\n", "line 2.*whole number"),
        ("time_s,bytes\n0,001,20\n", "line 2 does not have"),
        ('time_s,note\n1,"open\n2,x\n3,"y"\n', "line 2.*quote"),
        ('note,time_s\nx,1\ny,2\nz,3\n"open,4', "line 5"),
        ("time_s;bytes\n1;1.000\n", "line 2.*thousands"),
        ("time_us;bytes\n500;1\n1.500;1\n", "line 3.*thousands"),
        ('time_us\n999.5\n"1,500"\n', "line 3.*thousands"),
        ("time\n01/02/2024 23:00:00\n02/02/2024 01:00:00\n", "line 2.*ambiguous"),
        ("time\n2024-01-01 10:00:00\n2024-01-01 10:00:01Z\n", "time zone"),
        ("time\n2024-01-01 10:00:00\n5\n", "line 3"),
        ("time,bits\n34:56.7,8\n", "line 2.*12:00:00.001"),
        (WIRESHARK + "1,0.1,a,b,c,60,\n2,0.02,a,b,c,60,\n" * 9, "time display format"),
        ("time_s,bytes,note\n0.1,20,a\n0,002,20,b\n", "line 3 does not have"),
        ("time_s,note\n0.1,a\n0.2,b, c\n", "line 3 does not have.*quotes"),
        ("time_s bytes\n0.1 20\n0.2 20 # a remark\n", "line 3 does not have"),
        ("time_s port bytes rssi\n0.1 80 20 5\n0.2 20 5\n", "line 3 does not have.*fill in"),
        ("Arrival times\n0,20\n1,30\n", "begin a title with #"),
        ("time_ms,kBytes\n0,1\n", "size may be in 'kBytes'"),
        ("+0ns\n+1e+06ns\n", "GetSeconds"),
        ("time,bytes\n+0ns,100\n", "line 2.*no unit"),
        ("t=0.1 100\nt=0.2 200\n", "set time_column and size_column to"),
        ("0,1\n5,60\n7,60\n", "line 1 may be a header of numbers"),
        ("n,time_s\n1,1\n2,2\nMittelwert,1.5\n", "line 4.*may be a total"),
        ("just some words\n", "no rows of numbers"),
        (b"PK\x03\x04\x14\0", "workbook"),
        (gzip.compress(b"time_s\n1\n", mtime=0), "unpack it"),
        (bytes(range(256)), "neither text nor"),
    ],
)
def test_a_file_that_cannot_be_read_for_certain_names_the_cause(read, content, message):
    with pytest.raises(TableError, match=message):
        recording = read(content)
        recording.sizes(recording.rows({}))


def test_a_setting_may_not_contradict_the_header(read):
    with pytest.raises(TableError, match="is in s, but time_unit = 'ms'"):
        read("time_s\n1\n", time_unit="ms")


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_BYTES", "MAX_LINE_CHARACTERS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(lines, limit, 10)
    with pytest.raises(TableError, match="above the limit"):
        read("time_seconds\n" + "1\n" * 11)


def test_a_large_file_is_read_once_until_it_changes(read, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_KEPT_FROM_BYTES", 0)
    assert read("time_s\n1\n") is read_trace(tmp_path / "trace.csv", Request())
    assert read("time_s\n22\n").time_s.tolist() == [22]


def test_another_code_page_does_no_harm_in_a_column_that_is_not_used(read):
    assert read("time_s,flow\n0.5,Привод\n".encode("cp1251")).time_s.tolist() == [0.5]


def test_a_filter_matches_however_an_accent_is_composed(read):
    trace = read("time_s,flow\n0,Fo\u0308rderband\n1,F\xf6rderband\n2,other\n", fields=("flow",))
    assert trace.rows({"flow": ["F\xf6rderband"]}).tolist() == [0, 1]
