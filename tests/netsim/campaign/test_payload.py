"""A client and its Dask workers may run different operating systems."""

from pathlib import Path, PurePosixPath, PureWindowsPath
from types import SimpleNamespace

import pytest

from netsim.jobs.cluster import Bundle, Workspace
from netsim.jobs.payload import Unpacker, mirrored, pack
from netsim.jobs.reads import Plugins


def sent(value, files, mirror):
    needs = SimpleNamespace(files=set(files), mentioned=[], plugins=Plugins(), unreachable=[])
    parts = Unpacker(pack(value, needs, {}).pickled, mirror)
    return [parts.load() for _ in range(4)][-1]


def test_a_windows_clients_files_are_found_on_the_worker():
    names = [r"C:\lab\t.csv", r"D:\lab\t.csv", r"\\server\share\lab\t.csv", r"C:\lab\mine.py"]
    files = list(map(PureWindowsPath, names))
    bundle = Bundle("c", {name: name.encode() for name in names}, [r"C:\lab"], r"C:\lab")
    workspace = Workspace(bundle)
    processes = workspace._set_up()
    job = [*files, names[0], names[3] + ":Mine", PureWindowsPath(r"logs\out.txt"), r"a\b"]
    *paths, text, plugin, log, word = sent(job, files, processes._lock_file.parent)
    assert [path.read_text() for path in paths] == names
    assert (text, plugin) == (str(processes._folder / "t.csv"), f"{paths[3]}:Mine")
    assert (log, word) == (Path("logs/out.txt"), r"a\b")


@pytest.mark.parametrize(
    ("path", "copy"),
    [("/lab/t.csv", r"W:\m\lab\t.csv"), ("/lab/c:/a\\b?.csv", r"W:\m\lab\c%3A\a%5Cb%3F.csv")],
)
def test_a_linux_clients_files_have_a_place_on_windows(path, copy):
    assert mirrored(PurePosixPath(path), PureWindowsPath(r"W:\m")) == PureWindowsPath(copy)


def test_an_option_finds_its_file_however_the_path_is_spelt(project, tmp_path):
    file, mirror = project / "s.toml", tmp_path / "mirror"
    options = [f"{project}/../project/s.toml", "s.toml"]
    assert sent(options, [file], mirror) == [str(mirrored(file, mirror)), "s.toml"]
    assert sent(options, [file], None) == options
