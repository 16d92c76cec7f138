"""CPU time to read text tables of a million rows, and one of ten."""

import tempfile
import time
import warnings
from pathlib import Path

from netsim.inputs.channel.files.recording import read_recording
from netsim.inputs.sources.replay import Replays
from netsim.scenario.loading import load_scenario

ROWS = 1_000_000
TRACES = {
    "plain": ("time_s,bytes", "0.{0:06},60"),
    "spaces": ("time_s bytes", "0.{0:06}   60"),
    "Unix times": ("time_s,bytes", "1700000000.{0:06}123,60"),
    "dates": ("time,bytes", "2024-01-31T12:00:00.{0:06}Z,60"),
    "Wireshark": (
        '"No.","Time","Source","Destination","Protocol","Length","Info"',
        '"{0}","0.{0:06}","10.0.0.1","10.0.0.2","UDP","60","5000 > 5001, Len=18"',
    ),
}
CHANNELS = {
    "one column": ("sinr_db", "{1}.25"),
    "with times": ("time_ms,rnti,sinr_db", "{0}.5,7,{1}.25"),
    "8 subbands": (",".join(f"snr_db_sb{n}" for n in range(8)), ",".join(["{1}.25"] * 8)),
}
USER = {"name": "user", "snr_db": 0, "bits": 160, "deadline_ms": 1, "error_target": 1e-5}


def read_trace(file: Path) -> None:
    scenario = load_scenario({"users": [USER | {"traffic": {"kind": "trace", "file": file}}]})
    Replays(scenario).arrivals(scenario.users[0].traffic, "user")


def read_channel(file: Path) -> None:
    user = USER | {"traffic": {"kind": "periodic", "period_ms": 1}}
    channel = {"fading": "replay", "file": file}
    read_recording(load_scenario({"cell": {"subcarriers": 8}, "channel": channel, "users": [user]}))


def main() -> None:
    warnings.simplefilter("ignore")
    cases = [(read_trace, "plain, importing pandas and DuckDB", TRACES["plain"], 10)]
    cases += [(read_trace, "plain", TRACES["plain"], 10)]
    cases += [(read_trace, name, form, ROWS) for name, form in TRACES.items()]
    cases += [(read_channel, name, form, ROWS) for name, form in CHANNELS.items()]
    with tempfile.TemporaryDirectory() as folder:
        for number, (read, name, (header, row), rows) in enumerate(cases):
            file = Path(folder, f"{number}.csv")
            file.write_text("\n".join([header, *(row.format(n, n % 23) for n in range(rows))]))
            start = time.process_time()
            read(file)
            print(f"{time.process_time() - start:6.3f} s, {read.__name__}, {rows:,} rows, {name}")


if __name__ == "__main__":
    main()
