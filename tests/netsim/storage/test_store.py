import errno
import json
import os
import signal
import tracemalloc

import filelock
import pandas as pd
import pytest

import netsim
from netsim.api import reporting
from netsim.storage.manifest import FORMAT_VERSION


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(reporting, "report_on_run", lambda result, folder: None)


def test_what_is_stored_equals_what_is_in_memory(tmp_path):
    in_memory = netsim.compare("light-load", frames=3000)
    netsim.compare("light-load", frames=3000, out=tmp_path)
    stored = netsim.load(tmp_path)
    assert stored.schedulers == ["sca", "shannon", "equal-power"]
    pd.testing.assert_frame_equal(stored.packets, in_memory.packets)
    for name, table in in_memory.tables.items():
        pd.testing.assert_frame_equal(stored.tables[name], table)
    assert len(pd.read_csv(tmp_path / "cdf.csv")) == len(stored.tables["cdf"])


@pytest.mark.parametrize("scenario", ["overload", "mixed-cell"])
def test_the_manifest_repeats_the_run(tmp_path, scenario):
    first = netsim.run(scenario, "equal-power", 200, 5, overrides={"link.gap_db": 1}, out=tmp_path)
    assert netsim.run(tmp_path / "manifest.json").packets.equals(first.packets)


def test_results_are_replaced_only_when_asked_and_only_by_whole_ones(
    tmp_path, one_user, even_power
):
    old = netsim.run(one_user(), even_power(), 10, out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(netsim.StorageError, match="--overwrite"):
        netsim.run(one_user(), even_power(), 20, out=tmp_path)
    with pytest.raises(netsim.PluginError):
        netsim.run(one_user(), even_power(most_bits=-1), 20, out=tmp_path, overwrite=True)
    assert len(netsim.load(tmp_path).packets) == 10
    assert len(netsim.run(one_user(), even_power(), 20, out=tmp_path, overwrite=True).packets) == 20
    assert (tmp_path / "notes.txt").read_text() == "mine"
    with pytest.raises(netsim.StorageError, match="has changed since it was loaded"):
        len(old.packets)


def test_a_full_disk_damages_nothing(tmp_path, one_user, even_power, monkeypatch):
    def full(*arguments, **keywords):
        raise OSError(errno.ENOSPC, "")

    netsim.run(one_user(), even_power(), 10, out=tmp_path)
    monkeypatch.setattr(pd.DataFrame, "to_parquet", full)
    with pytest.raises(netsim.StorageError, match="No space left"):
        netsim.run(one_user(), even_power(), 20, out=tmp_path, overwrite=True)
    assert len(netsim.load(tmp_path).packets) == 10


def test_two_runs_cannot_share_a_folder(tmp_path, one_user, even_power):
    with filelock.FileLock(tmp_path / ".lock"), pytest.raises(netsim.StorageError, match="another"):
        netsim.run(one_user(), even_power(), 10, out=tmp_path)


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_keeps_what_was_simulated(tmp_path, one_user, even_power, presses):
    class Stopped(even_power):
        def schedule(self, frame):
            for _ in range(presses if frame.index == 5000 else 0):
                signal.raise_signal(signal.SIGINT)
            return super().schedule(frame)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(netsim.Interrupted) as stop:
        netsim.run(one_user(bits=150), Stopped(), 10**9, out=tmp_path)
    signal.signal(signal.SIGINT, before)
    stored = netsim.load(tmp_path)
    assert stop.value.result.partial and stored.partial
    whole = netsim.run(one_user(bits=150), even_power(), 5001 if presses == 1 else 5000)
    assert stored.packets.equals(whole.packets)
    assert stored.summary["loss"].equals(whole.summary["loss"])
    assert len(stored.tables["batches"].query("user == 'cell'")) >= 16


@pytest.mark.slow
def test_memory_is_flat(tmp_path, one_user, even_power):
    def peak_bytes(frames):
        traffic = {"kind": "poisson", "rate_hz": 4e5}
        tracemalloc.start()
        netsim.run(one_user(traffic=traffic), even_power(), frames, out=tmp_path / str(frames))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)
    assert peak_bytes(4000) < 1.2 * peak_bytes(400)


def test_names_stay_text_in_spreadsheets(tmp_path, one_user, even_power):
    netsim.run(one_user(name="=1+1"), even_power(), 10, out=tmp_path)
    assert list(pd.read_csv(tmp_path / "summary.csv")["user"]) == ["'=1+1", "cell"]
    assert list(netsim.load(tmp_path).summary["user"]) == ["=1+1", "cell"]


def test_damage_and_later_formats_are_named(tmp_path, one_user, even_power):
    manifest = netsim.run(one_user(), even_power(), 10, out=tmp_path).manifest
    os.truncate(tmp_path / "tables/cdf.parquet", 20)
    with pytest.raises(netsim.StorageError, match=r"cdf\.parquet is missing or damaged"):
        netsim.load(tmp_path)
    later = manifest | {"format_version": FORMAT_VERSION + 1}
    (tmp_path / "manifest.json").write_text(json.dumps(later))
    with pytest.raises(netsim.StorageError, match="upgrade"):
        netsim.load(tmp_path)
