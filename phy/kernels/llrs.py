"""Arithmetic on vectors of LLRs, ln P(0)/P(1), that serves both int16 and float32.

An int16 LLR counts steps of a size that the decoder chooses, and sums of them saturate. Twice as
many fit in a register or a cache, so they are the faster kind. A kernel that is written with these
functions is compiled for whichever kind its arrays hold.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import extending, types
from numpy.typing import NDArray

from cachecast.phy.kernels.jit import inline
from cachecast.phy.kernels.vector import (
    Vector,
    absolute,
    bits_of,
    convert,
    filled,
    maximum,
    minimum,
    multiply_high,
    saturating_add,
    saturating_subtract,
    view,
)

#: An array of int16 or float32 LLRs.
Llrs = NDArray[Any]
#: The largest int16 LLR, in steps.
MOST_STEPS = 32767
#: The float32 LLR of a known bit. A million of them add up without overflow.
_CERTAIN = 1e25
#: Floats this large are whole numbers. Adding it rounds, and leaves the result in the last bits.
_ROUNDER = 1.5 * 2.0**23
#: ln(1 + e^−|x|) is taken as ln 2·(1 − |x|/_REACH)⁴, and as 0 beyond. That is good to 0.02, and its
#: value and slope at 0 are exact, so a check node's correction never changes the sign.
_REACH = 8 * math.log(2)
_ROOT = math.log(2) ** 0.25
#: In int16 the fourth power is two squarings that each drop 16 bits. The base is multiplied by this
#: whole number first, which fixes the size of a step: (11·_REACH·s)⁴/2⁴⁸ = s·ln 2.
_BASE_FACTOR = 11
#: The s of that equation, about 242. So int16 LLRs and metrics reach 135.
STEPS_PER_NAT = (math.log(2) * 2**48 / (_BASE_FACTOR * _REACH) ** 4) ** (1 / 3)
_REACH_STEPS = round(_REACH * STEPS_PER_NAT)


def by_llr_type(for_int16: Callable[..., Any], for_float32: Callable[..., Any]) -> Any:
    """One function for kernels from two, chosen by the type of the last argument's elements."""

    def choose(*arguments: Any) -> Callable[..., Any]:
        return for_float32 if isinstance(arguments[-1].dtype, types.Float) else for_int16

    def function(*arguments: Any) -> Any:
        raise TypeError("only a kernel can call this function")

    options = {"error_model": "numpy", "forceinline": True, "_nrt": False}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    extending.overload(function, jit_options=options, strict=False)(choose)
    return function


def _to_steps(values: Vector, gain: float, like: Llrs) -> Vector:
    # In this order, a NaN becomes the lowest value and does not spread.
    shifted = maximum(values * gain + _ROUNDER, _ROUNDER - MOST_STEPS)
    return convert(view(minimum(shifted, _ROUNDER + MOST_STEPS), np.int32), np.int16)


#: quantize(values, gain, like): float32 LLRs times `gain`, in the type of the array `like`.
quantize = by_llr_type(_to_steps, lambda values, gain, like: values * gain)
#: certain(like): the LLR of a bit that is known to be 0, in every lane of a vector like this one.
certain = by_llr_type(lambda like: filled(like, MOST_STEPS), lambda like: filled(like, _CERTAIN))


def _correction_in_steps(llrs: Vector) -> Vector:
    base = saturating_subtract(_REACH_STEPS, bits_of(absolute(llrs))) * _BASE_FACTOR
    square = multiply_high(base, base)
    return view(multiply_high(square, square), np.int16)


def _correction_in_nats(llrs: Vector) -> Vector:
    base = maximum(absolute(llrs) * (-_ROOT / _REACH) + _ROOT, 0.0)
    return (base * base) * (base * base)


#: correction(llrs): ln(1 + e^−|LLR|), for LLRs in nats, or in steps of 1/`STEPS_PER_NAT`.
correction = by_llr_type(_correction_in_steps, _correction_in_nats)


@inline
def negate(llrs: Vector) -> Vector:
    """The LLRs of the opposite bits."""
    return saturating_subtract(0, llrs)


@inline
def either(first: Vector, second: Vector) -> Vector:
    """−ln(e^−first + e^−second): the metric of two disjoint events together."""
    return saturating_subtract(
        minimum(first, second), correction(saturating_subtract(first, second))
    )


@inline
def check_node(first: Vector, second: Vector) -> Vector:
    """The LLR of the XOR of two bits, in the min-sum approximation: ±min(|first|, |second|)."""
    return maximum(minimum(first, second), negate(maximum(first, second)))


@inline
def variable_node(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """The LLR of the second of two bits if they differ, and if they are equal."""
    return saturating_subtract(second, first), saturating_add(second, first)
