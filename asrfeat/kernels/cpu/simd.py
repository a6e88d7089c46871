"""A vector of 16 float32 values for Numba code, so that inner loops never depend on the auto-vectoriser.

LLVM maps it onto the processor's registers: one with AVX-512, two with AVX2, four with NEON. Vectors support
`+`, `-` and `*`. `load` and `store` take a contiguous float32 array or a pointer, and check no bounds.

Numba's cache does not see a change to this file from the kernels that use it: delete `__pycache__` after an edit.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
Lanes = Any  # a vector, in annotations
FLOATS, INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes = LanesType()


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front: Any) -> None:
        super().__init__(manager, front, FLOATS)


def _pointer(context: Any, builder: Any, kind: Any, memory: Any, index: Any) -> Any:
    if isinstance(kind, types.Array):
        memory = context.make_array(kind)(context, builder, memory).data
    return builder.bitcast(builder.gep(memory, [index]), FLOATS.as_pointer())


def _holds_floats(memory: Any) -> bool:
    return memory.dtype == types.float32 and getattr(memory, "layout", "C") == "C"


@intrinsic
def load(_: Any, memory: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args[0], *values), align=4, typ=FLOATS)

    return (lanes(memory, types.intp), generate) if _holds_floats(memory) else None


@intrinsic
def store(_: Any, memory: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature.args[0], *values[:2]), align=4)
        return context.get_dummy_value()

    return (types.void(memory, types.intp, lanes), generate) if _holds_floats(memory) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(FLOATS, None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(INTS, None))

    return lanes(types.float32), generate


def _lanewise(arity: int, build: Callable[..., Any]) -> Any:
    """An operation on vectors, from a function of an LLVM builder and the operands."""
    typed = lanes(*[lanes] * arity), lambda _context, builder, _signature, values: build(builder, *values)
    forms = {1: lambda _, a: typed, 2: lambda _, a, b: typed, 3: lambda _, a, b, c: typed}
    return intrinsic(forms[arity])


def _multiply_add(builder: Any, *values: Any) -> Any:
    kind = ir.FunctionType(FLOATS, [FLOATS] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32"), values)


def _shift_left(builder: Any, vector: Any) -> Any:
    return builder.bitcast(builder.shl(builder.bitcast(vector, INTS), ir.Constant(INTS, [23] * LANES)), FLOATS)


def _exponent(builder: Any, vector: Any) -> Any:
    return builder.sitofp(builder.lshr(builder.bitcast(vector, INTS), ir.Constant(INTS, [23] * LANES)), FLOATS)


fma = _lanewise(3, _multiply_add)  # a * b + c
maximum = _lanewise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))  # b if a is NaN
divide = _lanewise(2, lambda builder, a, b: builder.fdiv(a, b))
_low_bits_as_exponent = _lanewise(1, _shift_left)
_biased_exponent = _lanewise(1, _exponent)


def _define(symbol: Any, instruction: str) -> None:
    operation = _lanewise(2, lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if a == b == lanes else None)


for _symbol, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_symbol, _instruction)

# Adding this rounds to a whole number, and leaves that number plus the exponent bias in the low bits.
_ROUND = np.float32(1.5 * 2**23 + 127)
_LN2, _LOG2E = math.log(2), 1 / math.log(2)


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
