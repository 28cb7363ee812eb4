"""Four numbers that compiled code treats as one, so that the same law serves one point or four at once.

LLVM cannot vectorise the law by itself: it has loops, and calls exp and log. `LANES` is a numba type with the
arithmetic of a float, whose comparisons give masks. Code that takes either uses `where` and `all_of` in place of
branches on its values, and `read` and `write` in place of indices. In plain Python, lanes are a NumPy vector.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload,
    register_jitable,
    register_model,
    type_callable,
)

from dielast.simulate.jit import IS_INTERPRETED, inlined

WIDTH = 4
_DOUBLES, _SINGLES, _INTEGERS, _BITS = (
    ir.VectorType(each, WIDTH) for each in (ir.DoubleType(), ir.FloatType(), ir.IntType(64), ir.IntType(1))
)
INLINED: Any = {"forceinline": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_TABLE = f"a table of lanes must be a C-contiguous array (row, {WIDTH}) of single or double precision"
_SHAPE = "an array of lanes has the wrong width, or the wrong number of rows"


class _PlainLanes(np.ndarray):
    """Lanes in plain Python. Like a float they never change, so `x += y` makes new ones."""

    __iadd__: Any = np.ndarray.__add__
    __isub__: Any = np.ndarray.__sub__
    __imul__: Any = np.ndarray.__mul__
    __itruediv__: Any = np.ndarray.__truediv__


def _plain(values: Any) -> Any:
    """A copy of one number or of four."""
    return np.array(values, float).view(_PlainLanes)[()]


def _instruction(plain: Callable[..., Any] | None = None) -> Callable[[Any], Any]:
    """Define an intrinsic, whose callers leave out the first argument. Plain Python calls `plain` in its place."""
    return lambda define: plain if IS_INTERPRETED else intrinsic(define)


class _Lanes(types.Type):
    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float | types.Integer) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


class _Mask(types.Type):
    pass


LANES, _MASK = _Lanes("lanes"), _Mask("mask")


@register_model(_Lanes)
@register_model(_Mask)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == LANES else _BITS)


def _vector(builder: Any, values: Any) -> Any:
    vector = ir.Constant(_DOUBLES, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


@lower_cast(types.Float, _Lanes)
@lower_cast(types.Integer, _Lanes)
def _broadcast(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    return _vector(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)


def _define(function: Any, result: Any, takes: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Let `function` take these types, or numbers in place of some lanes. `emit` builds its instructions."""

    def signature(*given: Any) -> Any:
        is_ours = any(isinstance(each, _Lanes | _Mask) for each in given)
        return result(*takes) if is_ours else None

    typers = (lambda a: signature(a), lambda a, b: signature(a, b))
    type_callable(function)(lambda context: typers[len(takes) - 1])
    lower_builtin(function, *takes)(lambda context, builder, signature, values: emit(builder, *values))


def _of_llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [x]
        )

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _method in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, LANES, (LANES, LANES), getattr(ir.IRBuilder, _method))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _MASK, (LANES, LANES), _comparison(_sign))
_define(operator.and_, _MASK, (_MASK, _MASK), ir.IRBuilder.and_)
_define(operator.neg, LANES, (LANES,), ir.IRBuilder.fneg)
_define(abs, LANES, (LANES,), _of_llvm("fabs"))
_define(math.sqrt, LANES, (LANES,), _of_llvm("sqrt"))


@_instruction(lambda condition, a, b: _plain(np.where(condition, a, b)))
def where(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a` where the condition holds, and elsewhere `b`."""
    kind = LANES if condition == _MASK or LANES in (a, b) else types.float64
    return kind(condition, kind, kind), lambda context, builder, signature, values: builder.select(*values)


@_instruction(np.all)
def all_of(typing: Any, condition: Any) -> Any:
    """Whether the condition holds in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if condition != _MASK:
            return values[0]
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("==", builder.bitcast(values[0], bits), bits(2**WIDTH - 1))

    return types.boolean(condition), emit


@_instruction(lambda *numbers: _plain(numbers))
def joined(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Lanes of four numbers."""
    return LANES(*[types.float64] * WIDTH), lambda context, builder, signature, values: _vector(
        builder, values
    )


@_instruction(lambda x, index: x[index] if np.ndim(x) else x)
def lane(typing: Any, x: Any, index: Any) -> Any:
    """One number of `x`."""
    signature = types.float64(LANES, types.int64)
    return signature, lambda context, builder, signature, values: builder.extract_element(*values)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.gep(data, [builder.mul(values[1], values[1].type(WIDTH))])
    return builder.bitcast(first, _stored_as(signature.args[0]).as_pointer())


def _stored_as(array: Any) -> Any:
    return _SINGLES if array.dtype == types.float32 else _DOUBLES


def _check_type(array: Any) -> None:
    is_table = isinstance(array, types.Array) and (array.ndim, array.layout) == (2, "C")
    if not (is_table and array.dtype in (types.float32, types.float64)):
        raise TypingError(f"{_TABLE}, not {array}")


def _checked(array: Any) -> Any:
    if not (array.shape[1:] == (WIDTH,) and array.flags.c_contiguous and array.dtype.char in "fd"):
        raise TypeError(_TABLE)
    return array


@inlined
def check_shape(tables: Any, rows: int) -> None:
    """Raise unless `tables` is (…, `rows`, WIDTH). A kernel calls this on entry, for each array of lanes it is given.

    A shape is no part of a compiled type, so `load` and `store` could check it only in the inner loops.
    """
    if tables.shape[-1] != WIDTH or tables.shape[-2] != rows:
        raise ValueError(_SHAPE)


@_instruction(lambda array, row: _plain(_checked(array)[row]))
def load(typing: Any, array: Any, row: Any) -> Any:
    """A row of a C-contiguous `array` (row, WIDTH), of single or double precision. See `check_shape`."""
    _check_type(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = builder.load(_address(context, builder, signature, values), align=4, typ=_stored_as(array))
        return builder.fpext(found, _DOUBLES)

    return LANES(array, types.int64), emit


@_instruction(lambda array, row, x: operator.setitem(_checked(array), row, x))
def store(typing: Any, array: Any, row: Any, x: Any) -> Any:
    """The reverse of `load`."""
    _check_type(array)
    if not array.mutable:
        raise TypingError("lanes cannot be stored in a read-only array")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rounded = builder.fptrunc(values[2], _stored_as(array))
        builder.store(rounded, _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, LANES), emit


def read(rows: Any, index: Any) -> Any:
    """`rows[index]` of one point's array, or the lanes of it from a tuple of four points' arrays."""
    return _plain([row[index] for row in rows]) if isinstance(rows, tuple) else rows[index]


def write(rows: Any, index: Any, x: Any) -> None:
    """The reverse of `read`."""
    if isinstance(rows, tuple):
        for row, number in zip(rows, np.broadcast_to(x, WIDTH), strict=True):
            row[index] = number
    else:
        rows[index] = x


def pick(array: Any, at: Any) -> Any:
    """`array[at]`, or for a tuple of four arrays or of four indices, the tuple of the four results."""
    if isinstance(array, tuple):
        return tuple(each[at] for each in array)
    return tuple(array[each] for each in at) if isinstance(at, tuple) else array[at]


@overload(read, jit_options=INLINED, strict=False)
def _read(rows: Any, index: Any) -> Any:
    if isinstance(rows, types.Array):
        return lambda rows, index: rows[index]
    return lambda rows, index: joined(rows[0][index], rows[1][index], rows[2][index], rows[3][index])


@overload(write, jit_options=INLINED, strict=False)
def _write(rows: Any, index: Any, x: Any) -> Any:
    def one(rows: Any, index: Any, x: Any) -> None:
        rows[index] = x

    def four(rows: Any, index: Any, x: Any) -> None:
        rows[0][index], rows[1][index] = lane(x, 0), lane(x, 1)
        rows[2][index], rows[3][index] = lane(x, 2), lane(x, 3)

    return one if isinstance(rows, types.Array) else four


@overload(pick, jit_options=INLINED, strict=False)
def _pick(array: Any, at: Any) -> Any:
    if not isinstance(array, types.Array):
        return lambda array, at: (array[0][at], array[1][at], array[2][at], array[3][at])
    if isinstance(at, types.BaseTuple):
        return lambda array, at: (array[at[0]], array[at[1]], array[at[2]], array[at[3]])
    return lambda array, at: array[at]


# The elementary functions, to within a few units in the last place.

_LN2_HIGH, _LN2_LOW = (
    0.693145751953125,
    1.4286068203094173e-06,
)  # the first has few bits, so multiples are exact
_SHIFTER = 1.5 * 2**52  # adding it rounds to a whole number, and leaves that in the lowest bits
_EXPM1 = tuple(1 / math.factorial(n) for n in range(2, 14))
_ATANH = tuple(2 / (2 * n + 3) for n in range(12))


def _constant(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


@_instruction()
def _two_to_the(typing: Any, shifted: Any) -> Any:
    """2ᵏ, from k + `_SHIFTER`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.add(builder.bitcast(values[0], _INTEGERS), _constant(1023))
        return builder.bitcast(builder.shl(biased, _constant(52)), _DOUBLES)

    return LANES(LANES), emit


@_instruction()
def _exponent(typing: Any, x: Any) -> Any:
    """⌊log₂ x⌋ + 1023 + `_SHIFTER`, for a positive `x`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.lshr(builder.bitcast(values[0], _INTEGERS), _constant(52))
        return builder.bitcast(builder.or_(biased, _constant(0x4338 << 48)), _DOUBLES)

    return LANES(LANES), emit


@register_jitable(**INLINED)
def _polynomial(c: Any, x: Any) -> Any:
    """Of twelve coefficients, in Estrin's order, whose steps do not wait for each other."""
    x2 = x * x
    x4 = x2 * x2
    low, middle = c[0] + c[1] * x + (c[2] + c[3] * x) * x2, c[4] + c[5] * x + (c[6] + c[7] * x) * x2
    return low + (middle + (c[8] + c[9] * x + (c[10] + c[11] * x) * x2) * x4) * x4


@register_jitable(**INLINED)
def _reduced(x: Any) -> Any:
    """2ᵏ and exp(r) - 1, where x = k ln 2 + r. Beyond the range of a double, `x` counts as its end."""
    x = where(x < -708.0, -708.0, where(x > 709.0, 709.0, x))
    shifted = x * (1 / math.log(2)) + _SHIFTER
    k = shifted - _SHIFTER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return _two_to_the(shifted), r + r * r * _polynomial(_EXPM1, r)


def _exp(x: Any) -> Any:
    power, rest = _reduced(x)
    return power + power * rest


def _expm1(x: Any) -> Any:
    power, rest = _reduced(x)
    return (power - 1.0) + power * rest


def _log(x: Any) -> Any:
    """NaN unless `x` is positive and finite."""
    k = _exponent(x * math.sqrt(2)) - (_SHIFTER + 1023)
    mantissa = x * _two_to_the(_SHIFTER - k)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    logarithm = k * _LN2_HIGH + (2.0 * s + (s * (s * s) * _polynomial(_ATANH, s * s) + k * _LN2_LOW))
    return where((x > 1e-307) & (x < 1e307), logarithm, math.nan)


def _log1p(x: Any) -> Any:
    rounded = 1.0 + x
    return math.log(rounded) + (x - (rounded - 1.0)) / rounded


@_instruction()
def _rough_inverse_cube_root(typing: Any, x: Any) -> Any:
    """Within 4%, for a positive `x`. The leading bits of a double are nearly its logarithm."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = ir.VectorType(ir.IntType(32), WIDTH)
        leading = builder.trunc(builder.lshr(builder.bitcast(values[0], _INTEGERS), _constant(32)), halves)
        third = builder.udiv(leading, ir.Constant(halves, [3] * WIDTH))
        root = builder.sub(ir.Constant(halves, [round(4 / 3 * (1023 - 0.05) * 2**20)] * WIDTH), third)
        return builder.bitcast(builder.shl(builder.zext(root, _INTEGERS), _constant(32)), _DOUBLES)

    return LANES(LANES), emit


def inverse_cube_root(x: Any) -> Any:
    """x^(-1/3), or NaN if `x` is negative."""
    return np.exp(-np.log(x) / 3)


@overload(inverse_cube_root, jit_options=INLINED, strict=False)
def _inverse_cube_root(x: Any) -> Any:
    def of_lanes(x: Any) -> Any:
        root = _rough_inverse_cube_root(x)
        for _ in range(2):  # each is of fourth order
            miss = 1.0 - (x * root) * (root * root)
            root += (root * miss) * (1 / 3 + miss * (2 / 9 + miss * (14 / 81)))
        return where((x > 1e-307) & (x < 1e307), root, math.nan)

    return of_lanes if x == LANES else lambda x: 1 / math.exp(math.log(x) / 3)


def _extend(function: Any, body: Callable[[Any], Any]) -> None:
    overload(function, jit_options=INLINED, strict=False)(lambda x: body if x == LANES else None)


for _function, _body in {math.exp: _exp, math.expm1: _expm1, math.log: _log, math.log1p: _log1p}.items():
    _extend(_function, _body)
