"""Vectors for Numba code, so that inner loops never depend on the auto-vectoriser.

A vector is 16 float32 values or 8 float64 values. LLVM maps it onto the processor's registers: one with AVX-512, two
with AVX2, four with NEON. Vectors of one type support `+`, `-`, `*` and `/`. `load` and `store` take a contiguous array
or a pointer, whose type decides the vector's, and check no bounds.

Numba's cache does not see a change to this file from the kernels that use it: delete `__pycache__` after an edit.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
DOUBLE_LANES = 8
Lanes = Any  # a vector, in annotations
INT32 = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.count = 512 // bits
        super().__init__(name=f"Lanes{bits}")

    @property
    def floats(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.bits == 32 else ir.DoubleType(), self.count)

    @property
    def ints(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), self.count)


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.floats)


SINGLES = LanesType(32)
DOUBLES = LanesType(64)


def _vector_in(memory: Any) -> LanesType:
    if getattr(memory, "layout", "C") != "C":
        raise TypeError("vectors need contiguous memory")
    return {types.float32: SINGLES, types.float64: DOUBLES}[memory.dtype]


def _element(context: Any, builder: Any, kind: Any, memory: Any, index: Any) -> Any:
    start = context.make_array(kind)(context, builder, memory).data if isinstance(kind, types.Array) else memory
    return builder.gep(start, [index])


@intrinsic
def load(_: Any, memory: Any, index: Any) -> Any:
    kind = _vector_in(memory)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_element(context, builder, memory, *values), kind.floats.as_pointer())
        return builder.load(pointer, align=4, typ=kind.floats)

    return kind(memory, types.intp), generate


@intrinsic
def broadcast(_: Any, memory: Any, index: Any) -> Any:
    """`memory[index]` in every lane."""
    kind = _vector_in(memory)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _repeated(builder, kind, builder.load(_element(context, builder, memory, *values)))

    return kind(memory, types.intp), generate


@intrinsic
def store(_: Any, memory: Any, index: Any, vector: Any) -> Any:
    kind = _vector_in(memory)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_element(context, builder, memory, *values[:2]), kind.floats.as_pointer())
        builder.store(values[2], pointer, align=4)
        return context.get_dummy_value()

    return types.void(memory, types.intp, kind), generate


@intrinsic
def prefetch(_: Any, memory: Any, index: Any) -> Any:
    """Start to bring the cache line of `memory[index]` near, without waiting for it."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_element(context, builder, memory, *values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, INT32(0), INT32(3), INT32(1)])  # to be read, soon, as data
        return context.get_dummy_value()

    return types.void(memory, types.intp), generate


@intrinsic
def gather64(_: Any, memory: Any, base: Any, stride: Any, indices: Any, at: Any) -> Any:
    """`memory[base + stride * indices[at + lane]]` as float64. Plain loads: many processors gather slowly."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        row = _element(context, builder, memory, *values[:2])
        step = values[2]
        positions = _element(context, builder, indices, *values[3:])
        vector = ir.Constant(ir.VectorType(context.get_value_type(memory.dtype), DOUBLE_LANES), None)
        for lane in map(INT32, range(DOUBLE_LANES)):
            index = builder.mul(builder.sext(builder.load(builder.gep(positions, [lane])), step.type), step)
            vector = builder.insert_element(vector, builder.load(builder.gep(row, [index])), lane)
        return vector if memory.dtype == types.float64 else builder.fpext(vector, DOUBLES.floats)

    return DOUBLES(memory, types.intp, types.intp, indices, types.intp), generate


def _repeated(builder: Any, kind: LanesType, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(kind.floats, None), value, INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(INT32, kind.count), None))


def _splat(kind: LanesType, number: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _repeated(builder, kind, values[0])

    return intrinsic(lambda _, value: (kind(number), generate))


def _lanewise(arity: int, build: Callable[..., Any], result: Any = None) -> Any:
    """An operation on vectors of one type, from a function of an LLVM builder, that type and the operands."""

    def typed(kind: Any) -> Any:
        if not isinstance(kind, LanesType):
            return None
        return (result or kind)(*[kind] * arity), lambda _context, builder, _, values: build(builder, kind, *values)

    # Numba reads an intrinsic's number of operands from its signature.
    by_arity = {1: lambda _, a: typed(a), 2: lambda _, a, b: typed(a), 3: lambda _, a, b, c: typed(a)}
    return intrinsic(by_arity[arity])


def _multiply_add(builder: Any, kind: LanesType, *values: Any) -> Any:
    name = f"llvm.fmuladd.v{kind.count}f{kind.bits}"
    function = ir.FunctionType(kind.floats, [kind.floats] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, function, name), values)


def _mantissa_bits(kind: LanesType) -> Any:
    return ir.Constant(kind.ints, [23 if kind.bits == 32 else 52] * kind.count)


def _shift_left(builder: Any, kind: LanesType, vector: Any) -> Any:
    return builder.bitcast(builder.shl(builder.bitcast(vector, kind.ints), _mantissa_bits(kind)), kind.floats)


def _exponent(builder: Any, kind: LanesType, vector: Any) -> Any:
    return builder.sitofp(builder.lshr(builder.bitcast(vector, kind.ints), _mantissa_bits(kind)), kind.floats)


def _shift_in(builder: Any, kind: LanesType, a: Any, b: Any) -> Any:
    order = list(range(kind.count - 1, 2 * kind.count - 1))
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(INT32, kind.count), order))


def _add_pair_products(builder: Any, kind: LanesType, a: Any, b: Any, total: Any) -> Any:
    """LLVM knows this pattern as one instruction on x86."""
    halves, wide = (ir.VectorType(ir.IntType(bits), 2 * kind.count) for bits in (16, 32))
    products = builder.mul(*(builder.sext(builder.bitcast(pairs, halves), wide) for pairs in (a, b)))
    even, odd = (
        builder.shuffle_vector(products, products, ir.Constant(kind.ints, list(range(first, 2 * kind.count, 2))))
        for first in (0, 1)
    )
    return builder.bitcast(builder.add(builder.bitcast(total, kind.ints), builder.add(even, odd)), kind.floats)


def _above(builder: Any, kind: LanesType, a: Any, b: Any) -> Any:
    return builder.zext(builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(kind.count)), ir.IntType(64))


splat = _splat(SINGLES, types.float32)  # one number in every lane
splat64 = _splat(DOUBLES, types.float64)
fma = _lanewise(3, _multiply_add)  # a * b + c
divide = _lanewise(2, lambda builder, _, a, b: builder.fdiv(a, b))
# These two give b where a is NaN.
maximum = _lanewise(2, lambda builder, _, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _lanewise(2, lambda builder, _, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
# a where a >= b, and c elsewhere.
at_least_or = _lanewise(3, lambda builder, _, a, b, c: builder.select(builder.fcmp_ordered(">=", a, b), a, c))
above = _lanewise(2, _above, types.int64)  # a bit for each lane where a > b
shift_in = _lanewise(2, _shift_in)  # the last lane of a, then all but the last of b
# These two take the 32 bits of each lane as integers: a pair of 16-bit ones in a and b, and one in the total.
add_pair_products = _lanewise(3, _add_pair_products)  # a[0] * b[0] + a[1] * b[1] + total
from_integers = _lanewise(
    1, lambda builder, kind, total: builder.sitofp(builder.bitcast(total, kind.ints), kind.floats)
)
_low_bits_as_exponent = _lanewise(1, _shift_left)
_biased_exponent = _lanewise(1, _exponent)


@intrinsic
def choose(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b`, with no branch: the processor could not guess these."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return a(condition, a, a), generate


@intrinsic
def _lane(_: Any, vector: Any, lane: Any) -> Any:
    return types.float32(SINGLES, types.intp), lambda _context, builder, _, values: builder.extract_element(*values)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return types.int64(types.int64), lambda _context, builder, _, values: builder.cttz(values[0], cgutils.true_bit)


def _overload_operator(symbol: Any, instruction: str) -> None:
    """Overload a Python operator, for two vectors of one type, with an LLVM instruction."""
    operation = _lanewise(2, lambda builder, _, a, b: getattr(builder, instruction)(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if a == b and isinstance(a, LanesType) else None)


for _symbol, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _overload_operator(getattr(operator, _symbol), _instruction)

# Adding this rounds to a whole number, and leaves that number plus the exponent bias in the low bits.
_ROUND = np.float32(1.5 * 2**23 + 127)
_ROUND64 = 1.5 * 2**52 + 1023
_LN2 = math.log(2)
_LOG2E = 1 / math.log(2)


@njit(error_model="numpy")
def highest(values: Float[np.ndarray, " values"]) -> np.float32:
    """Of float32 values, leaving out any NaN."""
    peak = splat(-np.inf)
    whole = len(values) - len(values) % LANES
    for at in range(0, whole, LANES):
        peak = maximum(load(values, at), peak)
    best = np.float32(-np.inf)
    for lane in range(LANES):
        best = max(best, _lane(peak, lane))
    for value in values[whole:]:
        best = value if value > best else best
    return best


@njit(error_model="numpy")
def exp(x: Lanes) -> Lanes:
    """For x below 88, within about 1e-5 of the result. Under -80, and for NaN, it gives exp(-80): never a denormal."""
    x = maximum(x, splat(-80.0))
    rounded = fma(x, splat(_LOG2E), splat(_ROUND))
    r = fma(rounded - splat(_ROUND), splat(-_LN2), x)
    series = splat(1 / 720)
    for coefficient in (1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        series = fma(series, r, splat(coefficient))
    return series * _low_bits_as_exponent(rounded)


@njit(error_model="numpy")
def log(x: Lanes) -> Lanes:
    """For x between 1e-37 and 1e37."""
    power = _biased_exponent(x * splat(math.sqrt(2))) - splat(127.0)
    m = x * _low_bits_as_exponent(splat(_ROUND) - power)  # between sqrt(1/2) and sqrt(2)
    s = divide(m - splat(1.0), m + splat(1.0))
    series = splat(2 / 9)
    for coefficient in (2 / 7, 2 / 5, 2 / 3, 2.0):
        series = fma(series, s * s, splat(coefficient))
    return fma(power, splat(_LN2), series * s)


_EXP_SERIES = tuple(1 / math.factorial(power) for power in reversed(range(12)))
_LOG_SERIES = tuple(2 / (2 * power + 1) for power in reversed(range(12)))


@njit(error_model="numpy", forceinline=True)
def exp64(x: Lanes) -> Lanes:
    """For x of at most 0. Under -40, and for NaN, it gives exp(-40), which vanishes when added to 1."""
    x = maximum(x, splat64(-40.0))
    rounded = fma(x, splat64(_LOG2E), splat64(_ROUND64))
    r = fma(rounded - splat64(_ROUND64), splat64(-_LN2), x)
    series = splat64(_EXP_SERIES[0])
    for power in range(1, len(_EXP_SERIES)):
        series = fma(series, r, splat64(_EXP_SERIES[power]))
    return series * _low_bits_as_exponent(rounded)


@njit(error_model="numpy", forceinline=True)
def log_up_to_3(x: Lanes) -> Lanes:
    """For float64 x from 1 to 3, within 1e-13."""
    centre = splat64(math.sqrt(3))
    s = (x - centre) / (x + centre)
    series = splat64(_LOG_SERIES[0])
    for power in range(1, len(_LOG_SERIES)):
        series = fma(series, s * s, splat64(_LOG_SERIES[power]))
    return fma(series, s, splat64(math.log(3) / 2))


@njit(error_model="numpy", forceinline=True)
def log_sum64(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """log(exp(a) + exp(b) + exp(c))."""
    high = maximum(a, b)
    peak = maximum(high, c)
    return peak + log_up_to_3(splat64(1.0) + exp64(minimum(a, b) - peak) + exp64(minimum(high, c) - peak))
