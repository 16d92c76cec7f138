"""One numeric array from a binary file, told apart by content. Nothing is unpickled."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from netsim.errors import ScenarioError
from netsim.inputs.channel.files.isolation import read_isolated
from netsim.inputs.channel.files.variables import Array, check, choose, explained

_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_COMPLEX_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"))


def read_array(file: Path, variable: str | None) -> Array | None:
    """The array named `variable`, or else the only one. None if the file may be text."""
    try:
        with file.open("rb") as stream:
            return _read(file, stream, variable)
    except Exception as error:  # the readers of these formats raise a dozen kinds
        raise explained(error) from None


def _read(file: Path, stream: IO[bytes], variable: str | None) -> Array | None:
    head = stream.read(5000)  # HDF5's signature may follow a block of the user's
    if head.startswith(npy.MAGIC_PREFIX):
        if variable is not None:
            raise ScenarioError("a .npy file has no named variables; remove channel.variable")
        return _read_npy(stream)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_npz(stream, variable)
    if (is_matlab := head.startswith(b"MATLAB 7.3")) or b"\x89HDF\r\n\x1a\n" in head:
        import h5py

        return read_isolated(file, lambda: _read_hdf5(h5py.File(stream), variable, is_matlab))
    is_matlab_v4 = file.suffix.lower() == ".mat" and 0 in head[:4]  # it has no signature
    if (head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")) or is_matlab_v4:
        import scipy.io  # noqa: F401  (once, and not in each child)

        return read_isolated(file, lambda: _read_mat(file, variable))
    if head.startswith(b"# Created by Octave"):
        raise ScenarioError("it is in Octave's text format; save it with save -v7")
    return None


def _read_npy(stream: IO[bytes]) -> Array:
    stream.seek(0)
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    check(shape, str(dtype), dtype.kind in "iufc")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _read_npz(stream: IO[bytes], variable: str | None) -> Array:
    with zipfile.ZipFile(stream) as archive:
        if {"[Content_Types].xml", "content.xml"}.intersection(archive.namelist()):
            raise ScenarioError("it is a workbook; save the table as CSV")
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        with archive.open(choose(names, variable) + ".npy") as member:
            return _read_npy(member)


def _read_mat(file: Path, variable: str | None) -> Array:
    from scipy.io import loadmat, whosmat

    listed = {name: (shape, kind) for name, shape, kind in whosmat(file)}
    path = variable and variable.replace("/", ".").strip(".")
    name = choose(listed, path and path.partition(".")[0])
    shape, kind = listed[name]
    check(shape, kind, kind.startswith((*_MATLAB_NUMBERS, "struct")))
    fields = dict(_fields(name, loadmat(file, variable_names=[name])[name]))
    array = fields[choose(fields, path if path and "." in path else None)]
    other = "struct array" if array.dtype.names else "cell" if array.dtype == object else "text"
    check(array.shape, other, array.dtype.kind in "iufc")
    return array


def _fields(path: str, value: Any) -> Iterator[tuple[str, Array]]:
    """A variable, or else the fields of a struct, by dotted path."""
    array = np.asarray(value)
    if array.dtype.names and array.size == 1:
        for name in array.dtype.names:
            yield from _fields(f"{path}.{name}", array[name].item())
    else:
        yield path, array


def _read_hdf5(file: Any, variable: str | None, is_matlab: bool) -> Array:
    """With its axes in the order in which its writer saw them. MATLAB's v7.3 is HDF5."""
    with file:
        paths: list[str] = []
        file.visit(paths.append)  # by hard links only, so never into another file
        # MATLAB keeps the contents of cells under #refs#.
        names = [path for path in paths if hasattr(file[path], "dtype") and path[0] != "#"]
        dataset = file[choose(names, variable)]
        kind = np.bytes_(dataset.attrs.get("MATLAB_class", "double")).decode()
        if "MATLAB_sparse" in dataset.parent.attrs:
            kind = "sparse"
        is_matlab |= "MATLAB_class" in dataset.attrs
        if dataset.external or dataset.is_virtual:
            raise ScenarioError("its values are kept in other files; save them in this one")
        is_empty = dataset.shape is None or dataset.attrs.get("MATLAB_empty")
        check((0,) if is_empty else dataset.shape, kind, kind.startswith(_MATLAB_NUMBERS))
        members = {name.lower(): name for name in dataset.dtype.names or ()}
        parts = [members[part] for pair in _COMPLEX_PARTS if {*pair} == {*members} for part in pair]
        kinds = {dataset.dtype[part].kind for part in parts} or {dataset.dtype.kind}
        check(dataset.shape, str(dataset.dtype), kinds <= set("iufc"))
        array = np.asarray(dataset[()])
    if parts:
        array = array[parts[0]] + 1j * array[parts[1]]
    return array.T if is_matlab else array
