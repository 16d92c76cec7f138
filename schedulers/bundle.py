"""Tables that belong together, which kernels take as one argument.

numba checks and unpacks every array of every call, which takes longer than most of our kernels
run. A bundle writes down once where its arrays are, and a kernel is given only that address.
"""

import ctypes
import hashlib
import inspect
import struct
from functools import cache
from numbers import Number
from pathlib import Path
from typing import Any, Self, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numba.np.arrayobj import populate_array

from schedulers.cache import source_digest
from schedulers.jit import Ints, inner

_WORD = ir.IntType(64)
_CLASSES: dict[str, type] = {}  # by name, since compiled code is stored without them


class Bundle:
    """The keyword arguments become attributes, both in Python and in kernels.

    Each is a number, a contiguous array or another bundle. A kernel sees an array of no dimensions
    as a row. It may write into the arrays, read the numbers of the class, and call the methods,
    which are then compiled for that class. Python calls the same methods uncompiled.

    Attributes that are set in the ordinary way are for Python alone.
    """

    __slots__ = ("__dict__", "_address")  # so that `_unbox` finds the address at a fixed place

    def __init_subclass__(cls) -> None:
        for name, value in vars(cls).items():
            if inspect.isfunction(value):
                _register_method(name)

    def __init__(self, **fields: Any) -> None:
        kinds = tuple((name, _kind(value)) for name, value in fields.items())
        self._numba_type_ = _bundle_type(cast(Any, type(self)), kinds)
        self._fields: dict[str, Any] = {}
        self._move_to(np.empty(self._numba_type_.word_count, np.int64))
        self.share(**fields)

    def share(self, **fields: Any) -> None:
        """Replace fields by others of the same types."""
        for name, value in fields.items():
            kind, first = self._numba_type_.fields[name]
            assert _kind(value) is kind, f"{name} must be of the type {kind}"
            for place, word in enumerate(_words(value), first):
                self._words[place] = word
        self._fields = self._fields | fields  # which keeps their memory alive
        vars(self).update(fields)

    def replaced(self, **fields: Any) -> Self:
        """A bundle with these fields, which shares the others with this one."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other._move_to(self._words.copy())
        other.share(**fields)
        return other

    def _move_to(self, words: Ints) -> None:
        self._words = words
        self._address = _address_of(words)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_words": None, "_numba_type_": None}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        Bundle.__init__(self, **self._fields)


def _address_of(array: np.ndarray[Any, Any]) -> int:
    """In numpy's C interface, it comes right after the header. `array.ctypes` is far slower."""
    return ctypes.c_int64.from_address(id(array) + object.__basicsize__).value


def _words(value: Any) -> tuple[int, ...]:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return _address_of(value), *value.shape
    if isinstance(value, Bundle):
        return (value._address,)
    if isinstance(value, float):
        return struct.unpack("q", struct.pack("d", value))
    return (int(value),)


def _kind(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _array_type(value.dtype, value.ndim)
    if isinstance(value, Bundle):
        return value._numba_type_
    return types.float64 if isinstance(value, float) else types.int64


@cache
def _array_type(dtype: np.dtype[Any], dimensions: int) -> Any:
    item = numba.from_dtype(dtype)
    return types.Array(item, dimensions, "C") if dimensions else item


class _BundleType(types.Type):  # type: ignore[misc]
    """`fields` has the type of each field, and the place of its first word."""

    def __init__(self, name: str, kinds: tuple[tuple[str, Any], ...]) -> None:
        super().__init__(name)
        self.fields = {}
        self.word_count = 0
        for field, kind in kinds:
            self.fields[field] = kind, self.word_count
            self.word_count += 1 + getattr(kind, "ndim", 0)


@cache
def _bundle_type(cls: type, kinds: tuple[tuple[str, Any], ...]) -> _BundleType:
    """Its name changes with all that is compiled in, so that no other class's kernel is used."""
    sources = [_compiled_in(base) for base in cls.__mro__[:-1]]
    digest = hashlib.sha256(repr((cls, sources, kinds)).encode()).hexdigest()[:16]
    bundle_type = _BundleType(f"{cls.__name__}_{digest}", kinds)
    _CLASSES[bundle_type.name] = cls
    return bundle_type


def _compiled_in(cls: type) -> list[Any]:
    """Its source, its numbers, and those that its methods close over."""
    values = list(vars(cls).values())
    for method in filter(inspect.isfunction, vars(cls).values()):
        values += [cell.cell_contents for cell in method.__closure__ or ()]
    numbers = [value for value in values if isinstance(value, Number)]
    return [source_digest(Path(inspect.getfile(cls))), numbers]


@extending.register_model(_BundleType)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, bundle_type: _BundleType) -> None:
        super().__init__(manager, bundle_type, _WORD.as_pointer())


@extending.unbox(_BundleType)  # type: ignore[untyped-decorator]
def _unbox(bundle_type: _BundleType, bundle: Any, call: Any) -> Any:
    """The first slot of a Python object comes right after its header."""
    builder = call.builder
    slot = cgutils.pointer_add(builder, bundle, object.__basicsize__, bundle.type.as_pointer())
    address = call.pyapi.long_as_longlong(builder.load(slot))
    return extending.NativeValue(builder.inttoptr(address, _WORD.as_pointer()))


_kernel_for = cache(inner)


def _compiled(method: Any) -> Any:
    return types.Dispatcher(_kernel_for(method))


@extending.infer_getattr
class _Attributes(templates.AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, bundle_type: _BundleType, name: str) -> Any:
        if name in bundle_type.fields:
            return bundle_type.fields[name][0]
        value = getattr(_CLASSES[bundle_type.name], name, None)
        if not inspect.isfunction(value):
            return None if value is None else numba.typeof(value)

        class Method(templates.AbstractTemplate):  # type: ignore[misc]
            key = (_BundleType, name)

            def generic(self, arguments: Any, keywords: Any) -> Any:
                # Without literals, so that it is compiled once whatever numbers it is given.
                arguments = (bundle_type, *map(types.unliteral, arguments))
                return _compiled(value).get_call_type(self.context, arguments, keywords).as_method()

        return types.BoundFunction(Method, bundle_type)


@cache
def _register_method(name: str) -> None:
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        method = _compiled(getattr(_CLASSES[signature.args[0].name], name))
        return context.get_function(method, signature)(builder, arguments)

    extending.lower_builtin((_BundleType, name), _BundleType, types.VarArg(types.Any))(call)


@imputils.lower_getattr_generic(_BundleType)  # type: ignore[untyped-decorator]
def _load_field(context: Any, builder: Any, bundle_type: _BundleType, words: Any, name: str) -> Any:
    if name not in bundle_type.fields:
        value = getattr(_CLASSES[bundle_type.name], name)
        return context.get_constant(numba.typeof(value), value)
    kind, first = bundle_type.fields[name]

    def word(place: int) -> Any:
        loaded = builder.load(builder.gep(words, [_WORD(first + place)]))
        # No kernel changes it, so a loop need not load it again.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    if isinstance(kind, types.Number):
        return builder.bitcast(word(0), context.get_value_type(kind))
    if not isinstance(kind, types.Array):
        return builder.inttoptr(word(0), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(word(0), array.data.type)
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
