"""Here exp, ln, tanh and powers are plain arithmetic, so that loops over them compile to SIMD.

The C library's versions take one number at a time. These agree with them to a few units in the
last place; for a power, times the magnitude of its logarithm.
"""

import math

import numpy as np

from evolve_evaluator.compiling import inlined

_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
"""This leading part of ln 2 is short enough for its product with any exponent to be exact."""
_LN2_LOW = 1.9082149292705877e-10
_SHIFT = 1.5 * 2**52
"""Adding this rounds to a whole number, and leaves that in the lowest bits."""
_SHIFT_BITS = int(np.float64(_SHIFT).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_LIMIT = 750.0
"""Beyond ± this, exp is zero or infinite in double precision."""
_TANH_LIMIT = 20.0
"""Beyond ± this, tanh is ±1 in double precision."""
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(2, 14))
_LN_SERIES = tuple(2 / n for n in range(3, 21, 2))


@inlined
def _bits(x: float) -> np.int64:
    return np.float64(x).view(np.int64)


@inlined
def _from_bits(bits: np.int64) -> float:
    return np.int64(bits).view(np.float64)


@inlined
def _two_to(whole: float) -> float:
    """Return 2 to a whole power, by writing the exponent's bits."""
    return _from_bits((_bits(whole + _SHIFT) + 1023) << 52)


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """Return the whole k and the small m for which exp(x) = 2^k·(1 + m)."""
    k = (x * (1 / math.log(2)) + _SHIFT) - _SHIFT
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    # This is Estrin's scheme, whose parts the processor can work on side by side.
    c, r2 = _EXP_SERIES, r * r
    r4 = r2 * r2
    low = c[0] + c[1] * r + (c[2] + c[3] * r) * r2
    middle = c[4] + c[5] * r + (c[6] + c[7] * r) * r2
    high = c[8] + c[9] * r + (c[10] + c[11] * r) * r2
    return k, r + r2 * (low + r4 * (middle + r4 * high))


@inlined
def exp(x: float) -> float:
    """Return e to the power `x`."""
    if x < -_EXP_LIMIT:
        x = -_EXP_LIMIT
    elif x > _EXP_LIMIT:
        x = _EXP_LIMIT
    k, m = _split_exp(x)
    # 2^k comes in two factors, so that the result overflows and underflows where it should.
    half = (0.5 * k + _SHIFT) - _SHIFT
    return (1 + m) * _two_to(half) * _two_to(k - half)


@inlined
def tanh(x: float) -> float:
    """Return the hyperbolic tangent of `x`."""
    k, m = _split_exp(2 * _TANH_LIMIT if abs(x) > _TANH_LIMIT else 2 * abs(x))
    growth = _two_to(k) * m + (_two_to(k) - 1)
    return math.copysign(growth / (growth + 2), x)


@inlined
def ln(x: float) -> float:
    """Return the natural logarithm of `x`.

    With x = 2^k·m and m near one, ln m = 2·artanh((m − 1)/(m + 1)).
    """
    subnormal = x < 1e-300
    bits = _bits(x * 2.0**100 if subnormal else x)
    biased = np.int64(np.uint64(bits - _ROOT_HALF_BITS + (1023 << 52)) >> np.uint64(52))
    m = _from_bits(bits - ((biased - 1023) << 52))
    k = _from_bits(biased + _SHIFT_BITS) - (_SHIFT + (1123 if subnormal else 1023))
    s = (m - 1) / (m + 1)
    c, z = _LN_SERIES, s * s
    z2 = z * z
    low = c[0] + c[1] * z + (c[2] + c[3] * z) * z2
    high = c[4] + c[5] * z + (c[6] + c[7] * z + c[8] * z2) * z2
    result = k * _LN2_HIGH + (2 * s + (s * z * (low + z2 * z2 * high) + k * _LN2_LOW))
    infinite_or_nan = x if x > 0 else math.nan
    special = -math.inf if x == 0 else infinite_or_nan
    return result if (x > 0) & (x < math.inf) else special


@inlined
def power(base: float, exponent: float, ln_magnitude: float) -> float:
    """Return `base` to the power `exponent`.

    `ln_magnitude` is ln|base|, which a fit needs to compute only once for all exponents.
    """
    magnitude = exp(0.0 if (exponent == 0) | (ln_magnitude == 0) else exponent * ln_magnitude)
    even = 2 * np.floor(exponent / 2) == exponent
    sign_unless_even = -1.0 if np.floor(exponent) == exponent else math.nan
    sign = 1.0 if even else sign_unless_even
    return sign * magnitude if base < 0 else magnitude
