"""Sixteen complex numbers in single precision, on which a kernel computes as on one.

The matrices of a channel are small and many, so each lane holds another part of the band. numba
would vectorise only the innermost loop, through memory; this keeps whole sums in registers.
Lanes have `+`, `-` and `*`, and like a fast-math kernel they must meet no infinity or NaN.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from schedulers.jit import Table, kernel

WIDTH = 16
LANES = np.dtype([("re", np.float32, WIDTH), ("im", np.float32, WIDTH)])  # as they are stored
Lanes = Any  # as they are computed with

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_ZERO, _ONE = (ir.Constant(_VECTOR, [value] * WIDTH) for value in (0.0, 1.0))
_FLAGS = "nnan", "nsz", "contract"
_CACHE_LINE = 64


def zeros(*shape: int) -> Table:
    """An array of LANES, of which none straddles a cache line."""
    size = math.prod(shape) * LANES.itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(LANES).reshape(shape)


def blocks_for(count: Any) -> Any:
    """How many LANES hold so many numbers."""
    return -(-count // WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
extending.register_model(_LanesType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _PAIR)
)
_intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


@_intrinsic
def shaped(typing_context: Any, array: Any, shape: Any) -> Any:
    """The start of a contiguous array in another shape. Unlike `reshape`, it costs nothing."""
    kind = array.copy(ndim=len(shape))

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = context.make_array(array)(context, builder, arguments[0])
        lengths = cgutils.unpack_tuple(builder, arguments[1])
        strides = [lengths[0].type(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        view = context.make_array(kind)(context, builder)
        populate_array(view, given.data, lengths, strides, itemsize=strides[-1], meminfo=None)
        return view._getvalue()

    return (
        (kind(array, types.UniTuple(types.intp, len(shape))), lower)
        if array.layout == "C"
        else None
    )


@_intrinsic
def load(typing_context: Any, source: Any) -> Any:
    """From stored LANES, or from one number, which goes into every lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(source, types.Number):
            return builder.load(builder.bitcast(arguments[0], _PAIR.as_pointer()), align=4)
        number = context.cast(builder, arguments[0], source, types.complex64)
        parts = cgutils.unpack_tuple(builder, number, 2)
        vectors = [builder.insert_element(_ZERO, part, _INDEX(0)) for part in parts]
        return _pair(builder, [_shuffle(builder, vector, [0] * WIDTH) for vector in vectors])

    return _LANES(source), lower


every = load  # reads better with a number


@_intrinsic
def pick(typing_context: Any, numbers: Any, first: Any, offsets: Any) -> Any:
    """In each lane, item `first` + its int32 offset, of 0 to 15, from a complex64 array.

    It reads all sixteen items from `first` on, so there must be memory behind the array's end.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def read(address: Any, item: Any, count: int) -> Any:
            pointer = builder.bitcast(address, ir.VectorType(item, count).as_pointer())
            return builder.load(pointer, align=4)

        start = context.make_array(numbers)(context, builder, arguments[0]).data
        both = read(builder.gep(start, [arguments[1]]), ir.FloatType(), 2 * WIDTH)
        places = read(
            context.make_array(offsets)(context, builder, arguments[2]).data, _INDEX, WIDTH
        )
        parts = []
        for part in range(2):
            run = _shuffle(builder, both, range(part, 2 * WIDTH, 2))
            picked = _ZERO
            for lane in map(_INDEX, range(WIDTH)):  # LLVM makes one permutation of this
                item = builder.extract_element(run, builder.extract_element(places, lane))
                picked = builder.insert_element(picked, item, lane)
            parts.append(picked)
        return _pair(builder, parts)

    return _LANES(numbers, types.intp, offsets), lower


@_intrinsic
def store(typing_context: Any, target: Any, value: Any) -> Any:
    """Into stored LANES, or the real parts into the start of a float32 array."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, stored = arguments
        if isinstance(target, types.Array):
            address = context.make_array(target)(context, builder, address).data
            stored = builder.extract_value(stored, 0)
        builder.store(stored, builder.bitcast(address, stored.type.as_pointer()), align=4)

    return types.void(target, _LANES), lower


@_intrinsic
def anywhere(typing_context: Any, x: Any) -> Any:
    """Whether the real part of any lane is above 0."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", builder.extract_value(arguments[0], 0), _ZERO)
        return cgutils.is_true(builder, builder.bitcast(above, ir.IntType(WIDTH)))

    return types.boolean(_LANES), lower


@_intrinsic
def group_sums(typing_context: Any, x: Any, size: Any) -> Any:
    """In each lane, the sum over its group of `size` adjacent lanes, which is a power of 2."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, arguments[0], 2)
        for distance in 1, 2, 4, 8:
            is_within = builder.icmp_signed(">", arguments[1], arguments[1].type(distance))
            partners = [lane ^ distance for lane in range(WIDTH)]
            for i, part in enumerate(parts):
                total = builder.fadd(part, _shuffle(builder, part, partners))
                parts[i] = builder.select(is_within, total, part)
        return _pair(builder, parts)

    return _LANES(_LANES, types.intp), lower


def _pair(builder: Any, parts: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, parts, _PAIR)


def _shuffle(builder: Any, vector: Any, places: Iterable[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, WIDTH), list(places))
    return builder.shuffle_vector(vector, vector, mask)


def _lanewise(rule: Callable[..., Any]) -> Any:
    """An operation, from a rule that takes a builder and the (re, im) of up to three operands."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (cgutils.unpack_tuple(builder, argument, 2) for argument in arguments)
        return _pair(builder, rule(builder, *operands))

    typers: dict[int, Callable[..., Any]] = {
        1: lambda typing_context, x: (_LANES(_LANES), lower),
        2: lambda typing_context, x, y: (_LANES(_LANES, _LANES), lower),
        3: lambda typing_context, x, y, z: (_LANES(_LANES, _LANES, _LANES), lower),
    }
    return _intrinsic(typers[rule.__code__.co_argcount - 1])


def _add_product(builder: Any, total: Any, x: Any, y: Any) -> Any:
    """In this order, each step is one fused multiply-add."""
    re_re, re_im, im_re, im_im = (builder.fmul(a, b, flags=_FLAGS) for a in x for b in y)
    return (
        builder.fsub(builder.fadd(total[0], re_re, flags=_FLAGS), im_im, flags=_FLAGS),
        builder.fadd(builder.fadd(total[1], re_im, flags=_FLAGS), im_re, flags=_FLAGS),
    )


def _root(builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32")
    return builder.call(function, [x[0]]), _ZERO


def _exceeds(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x[0], y[0]), _ONE, _ZERO), _ZERO


def _define(symbols: tuple[Any, ...], rule: Callable[..., Any]) -> None:
    operation = _lanewise(rule)
    for symbol in symbols:
        extending.overload(symbol)(
            lambda x, y: (lambda x, y: operation(x, y)) if x == y == _LANES else None
        )


def _partwise(name: str) -> Callable[..., Any]:
    return lambda builder, x, y: [
        getattr(builder, name)(*parts, flags=_FLAGS) for parts in zip(x, y, strict=True)
    ]


_define((operator.add, operator.iadd), _partwise("fadd"))
_define((operator.sub,), _partwise("fsub"))
_define((operator.mul,), lambda builder, x, y: _add_product(builder, (_ZERO, _ZERO), x, y))
add_product = _lanewise(_add_product)  # total + x * y
conj = _lanewise(lambda builder, x: (x[0], builder.fneg(x[1])))
real = _lanewise(lambda builder, x: (x[0], _ZERO))
# These take the real parts. `exceeds` gives 1 or 0.
root = _lanewise(_root)
inverse = _lanewise(lambda builder, x: (builder.fdiv(_ONE, x[0]), _ZERO))
exceeds = _lanewise(_exceeds)


@kernel(inline="always")
def power(x: Lanes) -> Lanes:
    return real(add_product(every(0), x, conj(x)))
