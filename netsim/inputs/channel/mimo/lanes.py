"""Sixteen complex numbers in single precision, on which a kernel computes as on one.

The matrices of a channel are small and many, so each lane holds another point of the band. numba
would vectorise only the innermost loop, through memory; this keeps whole sums in registers.
Lanes have `+`, `-` and `*`, and like a fast-math kernel they must meet no infinity or NaN.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from schedulers.jit import Table, kernel

WIDTH = 16
LANES = np.dtype([("re", np.float32, WIDTH), ("im", np.float32, WIDTH)])  # as they are stored
Lanes = Any  # as they are computed with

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


def blocks_for(count: int) -> int:
    return -(-count // WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))


@intrinsic  # type: ignore[untyped-decorator]
def load(typing_context: Any, stored: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.bitcast(arguments[0], _PAIR.as_pointer()), align=4)

    return _LANES(stored), lower


@intrinsic  # type: ignore[untyped-decorator]
def store(typing_context: Any, stored: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[1], builder.bitcast(arguments[0], _PAIR.as_pointer()), align=4)

    return types.void(stored, _LANES), lower


@intrinsic  # type: ignore[untyped-decorator]
def every(typing_context: Any, number: Any) -> Any:
    """One number in every lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, first = context.cast(builder, arguments[0], number, types.complex64), ir.IntType(32)
        mask = ir.Constant(ir.VectorType(first, WIDTH), None)
        parts = (builder.extract_value(value, part) for part in range(2))
        vectors = (builder.insert_element(_ZERO, part, first(0)) for part in parts)
        return _pair(builder, [builder.shuffle_vector(own, own, mask) for own in vectors])

    return _LANES(number), lower


def _pair(builder: Any, parts: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, parts, _PAIR)


def _lanewise(rule: Callable[..., Any]) -> Any:
    """An operation, from a rule that takes a builder and the (re, im) of one or two operands."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (cgutils.unpack_tuple(builder, own, 2) for own in arguments)
        return _pair(builder, rule(builder, *operands))

    if rule.__code__.co_argcount == 2:
        return intrinsic(lambda typing_context, x: (_LANES(_LANES), lower))
    return intrinsic(lambda typing_context, x, y: (_LANES(_LANES, _LANES), lower))


def _product(builder: Any, x: Any, y: Any) -> Any:
    rr, ri, ir_, ii = (builder.fmul(a, b, flags=_FLAGS) for a in x for b in y)
    return builder.fsub(rr, ii, flags=_FLAGS), builder.fadd(ri, ir_, flags=_FLAGS)


def _root(builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32")
    return builder.call(function, [x[0]]), _ZERO


def _define(symbols: tuple[Any, ...], rule: Callable[..., Any]) -> None:
    operation = _lanewise(rule)
    for symbol in symbols:
        overload(symbol)(lambda x, y: (lambda x, y: operation(x, y)) if x == y == _LANES else None)


def _partwise(name: str) -> Callable[..., Any]:
    return lambda builder, x, y: [
        getattr(builder, name)(*parts, flags=_FLAGS) for parts in zip(x, y, strict=True)
    ]


_define((operator.add, operator.iadd), _partwise("fadd"))
_define((operator.sub,), _partwise("fsub"))
_define((operator.mul,), _product)
conj = _lanewise(lambda builder, x: (x[0], builder.fneg(x[1])))
real = _lanewise(lambda builder, x: (x[0], _ZERO))
_times_real = _lanewise(lambda builder, x, y: [builder.fmul(own, y[0], flags=_FLAGS) for own in x])
# These take the real parts. `exceeds` gives 1 or 0.
root = _lanewise(_root)
inverse = _lanewise(lambda builder, x: (builder.fdiv(_ONE, x[0]), _ZERO))
exceeds = _lanewise(
    lambda builder, x, y: (
        builder.select(builder.fcmp_ordered(">", x[0], y[0]), _ONE, _ZERO),
        _ZERO,
    )
)


@kernel(inline="always")
def scaled(x: Lanes, factor: float) -> Lanes:
    return _times_real(x, every(factor))


@kernel(inline="always")
def power(x: Lanes) -> Lanes:
    return real(x * conj(x))


@kernel(inline="always")
def copy_lane(source: Table, lane: int, target: Table, target_lane: int) -> None:
    """From each item of a matrix to the first rows of another. Lanes count modulo 16."""
    lane, target_lane = lane % WIDTH, target_lane % WIDTH
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j].re[target_lane] = source[i, j].re[lane]
            target[i, j].im[target_lane] = source[i, j].im[lane]
