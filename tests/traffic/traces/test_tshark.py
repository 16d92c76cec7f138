import pytest

from traffic.tables.errors import TableError


@pytest.mark.parametrize(
    "content",
    [
        "frame.time_relative,frame.len,_ws.col.Info\n1,60,a, 5, b\n2,70,\n",
        "frame.time_relative,_ws.col.info,frame.len\n1,Seq,5,7,60\n2,,70\n",
        "_ws.col.Info,frame.time_relative,frame.len\nSeq,5,1,60\nb,2,70\n",
        "frame.time_relative frame.len _ws.col.Info\n1 60 80 > 81 Len=5\n2 70\n",
        "frame.time_relative,ip.src,ip.dst,frame.len\n1,1.1.1.1,2.2.2.2,3.3.3.3,60\n2,,,70\n",
        "frame.time_relative,_ws.col.Info,frame.len,udp.port\n1,a,60,\n2,b,70,80\n",
    ],
)
def test_separators_outside_quotes_do_not_move_the_columns(read, content):
    recording = read(content)
    assert (recording.time_s.tolist(), recording.bits.tolist()) == ([1, 2], [480, 560])


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("frame.time_relative,_ws.col.Info,frame.len,udp.port\n1,Seq,5,60,\n", {}, "-E quote=d"),
        ("frame.time_relative,ip.src,ip.dst\n1,a,b,c\n", {"fields": ["ipdst"]}, "-E quote=d"),
        ('frame.time_relative,_ws.col.Info\n1,"a\n2,b\n', {}, "line 2: a quote"),
        ('frame.time_relative ip.dst frame.len\n"1" "a" "60"\n"2"  "60"\n', {}, "separator=/t"),
        (
            "frame.time_relative\tudp.length\n1\t128,0\n",
            {"size_column": "udp.length", "size_unit": "bytes"},
            "line 2.*-E occurrence",
        ),
    ],
)
def test_what_is_ambiguous_is_to_be_exported_again(read, content, keys, message):
    with pytest.raises(TableError, match=message):
        read(content, **keys)


@pytest.mark.parametrize(
    "rows", ["1\t10.0.0.1,10.0.0.7", '1,"10.0.0.1,10.0.0.7"', "1,10.0.0.1,10.0.0.7"]
)
def test_a_filter_matches_any_occurrence_of_a_field(read, rows):
    others = "frame.time_relative|ip.dst\n{}\n2|10.0.0.70\n3|10.0.0.7\n".replace("|", rows[1])
    recording = read(others.format(rows), fields=frozenset(["ipdst"]))
    assert recording.rows({"ip.dst": ["10.0.0.7"]}).tolist() == [0, 2]
    assert recording.rows({"ip.dst": ["10.0.0.1"]}).tolist() == [0]


def test_the_comma_in_a_date_moves_no_column(read):
    recording = read(
        "frame.time,_ws.col.Info,frame.len\n"
        "Jan 31, 2024 23:59:59.5 UTC,Tunnel - V=0, T=Type 0,60\nFeb  1, 2024 00:00:00.5 UTC,a,70\n"
    )
    assert (recording.time_s.tolist(), recording.bits.tolist()) == ([0, 1], [480, 560])
