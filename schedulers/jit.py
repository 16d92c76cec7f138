"""The one place that says how kernels are compiled, and the array types they take."""

import gc
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, codegen, compiler, event
from numba.extending import intrinsic
from numpy.typing import NDArray

from schedulers.cache import kernel_cache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Table = NDArray[Any]  # a structured array
Row = Any  # one of its records; in a kernel, writing to it writes to the table
# numba compiles a kernel again for each Python int that it is passed, but not for a numpy one.
NONE = cast(int, np.int64(-1))  # no user, no row
Function = TypeVar("Function", bound=Callable[..., Any])


class _SelfContainedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A kernel's machine code, which calls only its own copies of other kernels.

    numba gives each caller a copy of its callees and optimises it again, so under fast-math the
    copies round differently. They share one name, and all callers would get the one loaded first:
    a seed's result would depend on what else the process had compiled or loaded.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        self._shared_module = self._final_module.clone()  # what callers copy from
        _change_linkage(self._shared_module, "external", "linkonce_odr")
        _change_linkage(self._final_module, "linkonce_odr", "internal")


def _change_linkage(module: Any, old: str, new: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name == old:
            function.linkage = new


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing_context: Any, context: Any, _library: None, *rest: Any) -> None:
        library = _SelfContainedLibrary(context.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing_context, context, library, *rest)


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile with numba, cached on disk, with numpy's rules for division by zero."""

    def decorate(function: Function) -> Function:
        compiled = numba.njit(
            function,
            error_model="numpy",
            no_cfunc_wrapper=True,
            pipeline_class=_Compiler,
            **options,
        )
        compiled._cache = kernel_cache(function)
        return cast(Function, compiled)

    return decorate


# For kernels that allocate nothing. Without reference counts they compile and run faster. They hold
# the GIL, so all callers can share the memory that they work in.
entry = kernel(_nrt=False)
# The same, for those that only other kernels call, and so need no wrapper for Python.
inner = kernel(_nrt=False, no_cpython_wrapper=True)
# The same, with the freedom to reorder sums that loops need to vectorise. It knows no infinity.
vectorised = kernel(_nrt=False, no_cpython_wrapper=True, fastmath=True)


def record(**fields: Any) -> np.dtype[Any]:
    """The type of a table's rows, from the name and type of each field."""
    return np.dtype(list(fields.items()), align=True)


def filled(row_type: np.dtype[Any], shape: int | tuple[int, ...], **columns: Any) -> Table:
    """A table with these columns, and zeros in the others. The shape () gives a single row."""
    table = np.zeros(shape, row_type)
    for name, values in columns.items():
        table[name] = values
    return table


def copy_of(table: Table, rows: int | None = None) -> Table:
    """The same rows in new memory, or as many of them as fit into a table of `rows`.

    numpy copies records field by field, which is many times slower than copying their bytes.
    """
    other = np.empty(table.shape if rows is None else rows, table.dtype)
    size = min(table.nbytes, other.nbytes)
    np.frombuffer(other, np.uint8, size)[:] = np.frombuffer(table, np.uint8, size)
    return other


@intrinsic  # type: ignore[untyped-decorator]
def clear_row(typing_context: Any, row: Any, first_byte: Any) -> Any:
    """In a kernel, fill a row with zeros from this byte on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, first = arguments
        start = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [first])
        cgutils.memset(builder, start, builder.sub(first.type(row.size), first), 0)

    return numba.void(row, numba.intp), lower


@intrinsic  # type: ignore[untyped-decorator]
def clear(typing_context: Any, array: Any) -> Any:
    """In a kernel, fill a contiguous array with zeros. numba's own `fill` knows no records."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        view = context.make_array(array)(context, builder, arguments[0])
        cgutils.memset(builder, view.data, builder.mul(view.itemsize, view.nitems), 0)

    return (numba.void(array), lower) if array.layout == "C" else None


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait of the first run. Loading from the cache raises no event."""

    def on_start(self, happening: Any) -> None:
        # Nearly every kernel calls this one, so it is compiled early, and once for an installation.
        function = happening.data["dispatcher"].py_func
        if function.__name__ == "q_inverse" and function.__module__.startswith("schedulers."):
            print("Compiling, once only; this can take up to a minute ...", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


class _CompileClock(event.Listener):  # type: ignore[misc]
    """The time that numba has spent compiling, or loading from its cache.

    The garbage collector waits meanwhile, or it would spend seconds on the compiler's objects.
    """

    spent_s, _depth, _began_s, _collecting = 0.0, 0, 0.0, False

    def on_start(self, happening: Any) -> None:
        if self._depth == 0:
            self._began_s, self._collecting = time.perf_counter(), gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.spent_s += time.perf_counter() - self._began_s
            if self._collecting:
                gc.enable()


compiling = _CompileClock()
event.register("numba:compile", _CompileNotice())
event.register("numba:compiler_lock", compiling)
