import re
from pathlib import Path

import numpy as np
import pytest

from netsim.errors import ScenarioError
from netsim.inputs.channel.files import table_file

SNRS_DB = [20.5, -3.25, 7.0]
MATRIX_DB = [[20.5, 1.5], [-3.25, 2.5], [7.0, -4.5]]


@pytest.fixture
def played(make, sample, tmp_path, monkeypatch):
    """In dB, of frames x users x 2 subcarriers. Frames last 1 ms, and the users' SNR is 0 dB."""
    monkeypatch.chdir(tmp_path)

    def play(content, names="a", snr_db=0, frames=3, **keys):
        Path("snr.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        settings = {"fading": "replay", "file": "snr.csv", "start": "first", "normalise": "none"}
        channel = make(settings | keys, names, subcarriers=2, place={"snr_db": snr_db})
        return 10 * np.log10(sample(channel, range(frames))[1] / 4).squeeze()  # 1 W over 4 REs

    return play


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("snr_db\n20.5\n-3.25\n7\n", {}),
        ("Drive test, 3 March\n\nSINR (dB)\n20,5\n-3,25\n7\n", {}),
        ("20,5\n\u22123,25\n7\n", {"values": "db", "axes": ["snapshot"]}),
        ("SNR along the route\n20.5\n-3.25\n7\n".encode("utf-16"), {"values": "db"}),
        ("20.5,-3.25,7\n", {"values": "db", "axes": ["snapshot"]}),
        (
            "Zeit;Lat;RSRP;SS-SINR\nms;;dBm;dB\n0;1,5;-90;20,500\n1;1;;-3,250\n2;x;-9;7,000",
            {"time_column": "zeit"},
        ),
        ("% t_ms  snrdB\n 0  20.5\n 1  -3.25\n 2  7\n", {}),
        (",gain_db\n0,20.5\n1,-3.25\n2,7\n", {}),
        ("note,q\nx,20.5\ny,-3.25\nz,7\n", {"column": "Q", "values": "db"}),
        ('"2" "20.5"\n"2" "-3.25"\n"2" "7"\n', {"column": 2, "values": "db"}),
        ("9 20.5\n1 -3.25\n5 7\n", {"column": 2, "values": "db"}),
        ("time,snr_db\n12:00:00.0,20.5\n12:00:00.001,-3.25\n12:00:00.002,7\n", {}),
        ("k,snr_db\na,n/a\nb,20.5\nc,\nd,-3.25\ne,-999\nf,7\n", {"drop_empty": True}),
        ("Time;Lat;SINR\n[ms];[\xb0];[dB]\n0;48,1;20,5\n1;48,1;-3,25\n2;48,1;7\n", {}),
        (
            "Time;Speed;SINR\nhh:mm:ss;km/h;dB\n"
            "12:00:00,000;3;20,5\n12:00:00,001;3;-3,25\n12:00:00,002;3;7\n",
            {},
        ),
        ("sfn,slot,sinr_db,cqi_sb0,cqi_sb1\n0,0,20.5,1,1\n0,1,-3.25,1,1\n1,0,7,1,1\n", {}),
        ("snr\n112.2018454\n0.473151259\n5.011872336\n", {"values": "power"}),
    ],
)
def test_one_column_is_a_flat_channel(played, content, keys):
    assert played(content, **keys) == pytest.approx(np.transpose([SNRS_DB] * 2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "before", "keys"),
    [
        ("", "", {}),
        ("0,1\n", "", {}),
        (",0,1\n", "{},", {}),
        ("slot,0,1\n", "{},", {}),
        ("time_ms,3.5,3.6\n", "{},", {}),
        ("site,0,1\n", "x,", {"column": "2-3"}),
        ("sc-2,sc-1\n", "", {}),
        ("sc-1,sc-2\n", "", {}),
        ("time_ms,sb1,sb2\n", "{},", {}),
        ("time_ms,rsrp_dbm,snr_rb0,snr_rb1\n", "{},-90,", {}),
        ("snr_1,snr_2\n", "", {"axes": ["snapshot", "subcarrier"]}),
        ("x,low,high\n", "{},", {"column": ["low", 3]}),
        ("", "5,", {"column": "2-3"}),
    ],
)
def test_columns_may_be_subbands(played, header, before, keys):
    rows = "".join(f"{before.format(n)}{a},{b}\n" for n, (a, b) in enumerate(MATRIX_DB))
    assert played(header + rows, values="db", **keys) == pytest.approx(np.array(MATRIX_DB))


@pytest.mark.parametrize("header", ["sb10,sb9", "sc0,sc-1", "f_2.5e9,f_2.41e9", "f 1e9,f 9e8"])
def test_numbered_columns_are_taken_in_the_order_of_their_numbers(played, header):
    content = f"{header}\n" + "".join(f"{b},{a}\n" for a, b in MATRIX_DB)
    assert played(content, values="db") == pytest.approx(np.array(MATRIX_DB))


@pytest.mark.parametrize("header", ["slot,channel_gain", "slot, channel_gain", "Slot,Channel gain"])
def test_two_names_settle_that_commas_separate(played, header):
    found = played(f"{header}\n0,10\n1,12\n2,11\n", values="db")
    assert found[:, 0] == pytest.approx([10, 12, 11])


def test_unnamed_columns_that_are_too_few_may_be_different_quantities(make, tmp_path):
    (tmp_path / "log").write_text("12:00:00 -90 10\n12:00:01 -91 20\n")
    with pytest.raises(ScenarioError, match=r"channel.column = 2 or 3;.*subcarriers_per_value"):
        make({"fading": "replay", "file": str(tmp_path / "log"), "values": "db"})


def test_columns_may_be_users(played):
    content = "UE1 SINR (dB),UE2 SINR (dB)\n" + "".join(f"{a},{b}\n" for a, b in MATRIX_DB)
    assert played(content, names="ab")[:, :, 1] == pytest.approx(np.array(MATRIX_DB))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "keys", "expected_db"),
    [
        ("time_ms,sinr_db\n0,5\n2,-7\n", {}, [5, 5, -7, -7, 5, 5]),
        ("time_ms,sinr_db\n10,5\n13,-7\n14,1\n", {}, [5, 5, 5, -7, 1, 1]),
        ("time_ms,sinr_db\n0,5\n0,5\n3,-7\n", {}, [5, 5, 5, -7, -7, -7]),
        ("time_ms,sinr_db\n2,-7\n0,5\n", {}, [5, 5, -7, -7, 5, 5]),
        ("time_ms,sinr_db\n0,5\n1,\n3,-7\n", {"drop_empty": True}, [5, 5, 5, -7, -7, -7]),
        ("time,sinr_db\n23:59:59.999,5\n00:00:00.001,-7\n", {}, [5, 5, -7, -7, 5, 5]),
        ("Time,SINR(dB)\n0.1,5\n0.103,-7\n", {"time_unit": "s"}, [5, 5, 5, -7, -7, -7]),
        ("Zeit (ms);SNR (dB)\n0;5\n3;-7\n", {"time_column": 1}, [5, 5, 5, -7, -7, -7]),
        ("time,sinr_db\n0,5\n9,-7\n", {"snapshot_ms": 2}, [5, 5, -7, -7, 5, 5]),
        ("t_ms,snr_db\n0,1\n0,2\n2,3\n", {"snapshot_ms": 1, "start": "first"}, [1, 2, 3] * 2),
        ("t_ms,ue,snr_db\n0,a,5\n0,b,9\n3,a,-7\n", {"filter": {"ue": "A"}}, [5] * 3 + [-7] * 3),
        ("t_ms,pci,snr_db\n0,1,5\n3,2,-7\n", {"filter": {"pci": "*"}}, [5] * 3 + [-7] * 3),
        ("t_ms,pci,snr_db\n0,1,5\n3,2,-7\n", {"filter": {"pci": [1, 2]}}, [5] * 3 + [-7] * 3),
        (
            "0 -90\n3 -102\n",
            {"column": 2, "time_column": 1, "time_unit": "ms", "values": "db"}
            | {"normalise": "snr", "gain_db": 95},
            [5, 5, 5, -7, -7, -7],
        ),
    ],
)
def test_a_log_keeps_its_level_and_its_times(played, content, keys, expected_db):
    defaults = {"normalise": None, "start": "first" if "snapshot_ms" in keys else None}
    assert played(content, frames=6, **defaults | keys)[:, 0] == pytest.approx(expected_db)


def test_a_users_own_level_does_not_move_measured_snrs(played):
    with pytest.warns(UserWarning, match="whatever a user's snr_db"):
        found = played("snr_db\n20.5\n-3.25\n7\n", snr_db=30, normalise=None)
    assert found[:, 0] == pytest.approx(SNRS_DB)


def test_the_mean_is_over_time_and_not_over_rows(played):
    found = played("t_ms,gain\n0,1\n3,5\n4,2\n", frames=6, values="power", normalise=None)
    assert 10 ** (found[:, 0] / 10) == pytest.approx([0.5, 0.5, 0.5, 2.5, 1, 1])


def test_a_row_held_through_a_long_gap_is_one_fade(make, tmp_path):
    snrs_db = np.random.default_rng(1).normal(size=100)
    rows = [f"{n + 10**6 * (n > 50)},{snr_db}" for n, snr_db in enumerate(snrs_db)]
    (path := tmp_path / "log.csv").write_text("\n".join(["time_ms,sinr_db", *rows]))
    channel = make({"fading": "replay", "file": path}, place={"snr_db": 0})
    assert channel.recorded_fades == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "name",
    [
        *("ue", "RNTI", "IMSI", "node", "MS", "cellId", "PCI", "BWPId", "ComponentCarrierId"),
        *("StreamId", "Resource block", "freq_hz", "RB Index (0-based)", "SSB Index", "EARFCN"),
        *("direction", "is_uplink", "bearer_id"),
    ],
)
def test_a_column_that_tells_links_apart_needs_a_filter(played, name):
    content = f"{name},sinr_db\n0,20.5\n1,9\n0,-3.25\n0,7\n"
    with pytest.raises(ScenarioError, match=f'filter = {{ "?{re.escape(name)}"? = "0" }}'):
        played(content)
    assert played(content, filter={name: 0})[:, 0] == pytest.approx(SNRS_DB)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("time_s,snr_db\n0,1\n0.1,2\n", {"snapshot_ms": 1}, "100 ms apart.*remove"),
        ("snr_db\n1\n2\n", {"snr_db": 20}, "added"),
    ],
)
def test_nothing_is_passed_over_in_silence(played, recwarn, content, keys, message):
    played(content, **keys)
    assert [bool(re.search(message, str(warning.message))) for warning in recwarn] == [True]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("k,snr_db\na,1\nb,\n", {}, "line 3.*no measurement.*drop_empty"),
        ('""\n1\n2\n', {"values": "db"}, "line 1.*no measurement"),
        ("N/A\n1\n2\n", {"values": "db"}, "line 1.*no measurement"),
        ('snr_db\n1\n""\n2\n', {}, "line 3.*no measurement"),
        ("snr_db\n1\n32767\n", {}, "line 3.*no measurement"),
        ("snr_db\n1\n2O\n3\n", {"drop_empty": True}, "line 3.*not a number"),
        ("kind,snr_db\nDL,1\nUL,2\n", {}, "'kind' varies"),
        ("t_ms,x,snr_db\n0,a,1\n0,b,2\n1,a,1\n1,b,2\n", {}, "lines 2 and 3 have the same time"),
        ("t_ms,x,snr_db\n0,a,1\n1,a,1\n0,b,2\n1,b,2\n", {"snapshot_ms": 1}, "the same time"),
        ("slot,x,snr_db\n0,a,1\n0,b,2\n", {}, "the same time"),
        ("t_ms,snr_db\n0,1\n2,2\n1,3\n", {}, "line 4: time goes backwards"),
        ("time,snr_db\n0,1\n1,2\n", {}, "set time_unit.*or set channel.snapshot_ms"),
        ("Temps (s);snr_db\n0;1\n2;2\n", {}, 'set time_column = "Temps'),
        ("0.5,1\n1.5,2\n2.5,1\n", {"column": 2, "values": "db"}, "set time_column = 1"),
        ("31 Jan 12:00:00;1\n31 Jan 12:00:01;2\n", {"column": 2, "values": "db"}, "time_column"),
        ("rsrp_dbm\n-90\n", {"normalise": None}, "level of its own.*gain_db"),
        ("path_gain_db\n-90\n", {"normalise": None}, "level of its own.*absolute"),
        ("5\n-7\n", {"values": "db", "normalise": None}, "level of its own"),
        ("5\n7\n", {"values": "power", "normalise": None}, "speaks of SNRs"),
        ("snr_db\n5\n", {"normalise": "mean", "gain_db": 3}, "gain_db needs"),
        *(
            (f"time_s,{name}\n0,7\n", keys, "is an index.*convert it")
            for name in ("cqi", "WB CQI", "dl_mcs", "RI")
            for keys in ({}, {"column": 2, "values": "db"})
        ),
        ("n,snr_db\n1,nan\n", {"drop_empty": True}, "every row"),
        ("sinr\n1\n", {}, "say what they are"),
        ("snr_db\n1\n", {"values": "power"}, "is in dB"),
        ("snr_db\n-1\n", {"normalise": "absolute"}, "not path gains"),
        ("snr_db\n1\n", {"variable": "snr_db"}, "channel.column"),
        ("path_loss_db\n90\n", {}, "is a loss"),
        ("time_s\n1\n2\n", {"values": "db"}, "no column for the channel"),
        ("time_s,snr_db\n1,2\n", {"column": 1}, "holds times"),
        ("time_s,lat\n1,2\n", {"values": "db"}, 'set channel.column = "lat"'),
        ("SS-SINR,CSI-SINR\n1,2\n", {"values": "db"}, '"SS-SINR" or "CSI-SINR"'),
        ("snr_ant0,snr_ant1\n1,2\n", {"values": "db"}, "set channel.column"),
        ("# SNR in dB, taken on Monday\n1.5,2.5\n", {}, "set channel.column"),
        ("0.5,9\n1.5,2\n2.5,5\n", {"values": "db"}, "column 1 rises like times.*column = 2"),
        ("Drive test, Munich\n20,5\n21,7\n", {"values": "db"}, "decimal commas"),
        ("#DIV/0!,1.5\n2.5,1.5\n", {"values": "db"}, "line 1.*no measurement"),
        ("about 20.5\n1\n2\n", {"values": "db"}, "line 1.*not a number"),
        ("0,20\n1,25\n2,21\n", {"values": "db", "axes": ["snapshot"]}, "two columns"),
        ("20,5\n21,7\n", {"values": "db"}, "decimal commas"),
        *(
            (f"{labels}\n" + re.sub(r"[^,]+", "7", labels), {}, "line 1 may be a header of numbers")
            for labels in [
                *("0", "0,1,2,3,4,5", "-2,-1,0,1", "10,11,12", "3.50000,3.50018,3.50036"),
                *("-4,-3,-2,-1,1,2,3,4", "0,180,195,210,225"),
            ]
        ),
        *(
            (f"No;SINR (dB)\n1;10\n2;20\n{end}\n", {}, "line 4.*total")
            for end in ["Average;15\nMax;20", "Mittelwert;15", ";15"]
        ),
        ("Time;SNR (dB)\n12:00:00;1\n12:00:01;2\nMin;1\n", {}, "line 4.*total"),
        ("Site;SNR (dB)\na;1\nb;2\nAvg;1\nMax;2\n", {}, "line 4.*total"),
        ("sinr_db,rb0,rb1\n3,1,2\n", {}, '= "sinr_db" or.*give a list'),
        ("snr,snr_rb0,snr_rb1\n3,1,2\n", {}, "give a list"),
        ("sc_1,sc0,sc1\n3,1,2\n", {}, "from the lowest"),
        ("rb0_ant0,rb0_ant1,rb1_ant0\n3,1,2\n", {}, "set channel.column"),
        ("SINR (dB)\n0,10\n1,20\n2,15\n", {}, "two columns, or one with decimal commas"),
        ("Time (ms),PL (dB)\n0,80.5\n", {}, "is a loss"),
        ("distance_m,PL_dB\n10,80\n", {"column": 2}, "is a loss"),
        ("   sinr_db\n0   10\n1   20\n", {}, "begin the header with a name"),
        ("3+1i,3-1i\n", {}, "complex.*npy or .mat"),
        ("0 (3.0e+00+1.0e+00j)\n", {"column": 2}, "complex.*npy or .mat"),
        ("snr_db\n1\n2\nAverage\n", {}, "line 4.*total"),
    ],
)
def test_a_table_that_cannot_be_read_for_certain_names_the_cause(played, content, keys, message):
    with pytest.raises(ScenarioError, match=f"snr.csv: .*{message}"):
        played(content, **keys)


def test_the_size_limit(played, monkeypatch):
    monkeypatch.setattr(table_file, "MAX_CELLS", 5)
    with pytest.raises(ScenarioError, match="above the limit of 5 values"):
        played("1.5,2\n" * 3, values="db")
