"""Elementary and normal functions in plain arithmetic, accurate to about 1e-14.

A call into the C library stops the compiler from vectorising the loop around it. These do not,
which makes quadrature and noise several times faster.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from dose_env.support._jit import fused, inlined

SQRT_2PI = math.sqrt(2 * math.pi)

_LN2 = math.log(2)
_LN2_HIGH = float(np.float32(_LN2))  # short enough for its multiples to be exact
_LN2_LOW = -1.904654299957768e-09  # ln 2 − _LN2_HIGH, to full precision
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

# AVX2 cannot convert between vectors of integers and of floats. But the last bits of 2⁵² plus a
# small whole number are that number, and 1023 is the bias of a float's exponent.
_BIASED = 2.0**52 + 1023
_SHIFT_BITS, _ONE_BITS = (int(np.float64(x).view(np.int64)) for x in (2.0**52, 1.0))

# Coefficients run from the highest power down. A tuple's length is known to the compiler, which
# must unroll the loop over it before it will vectorise any loop around that.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_SERIES = tuple(1 / (2 * k + 1) for k in range(9, -1, -1))
_SIN_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))


def _scaled_mills_ratio(s: float) -> float:
    """(z + 4) times Mills' ratio, at the z that s = (z − 4) / (z + 4) stands for."""
    z = 4 * (1 + s) / (1 - s)
    if z < 3:
        return (z + 4) * math.erfc(z / math.sqrt(2)) / 2 * SQRT_2PI * math.exp(z * z / 2)
    fraction = z  # Laplace's continued fraction
    for k in range(100, 0, -1):
        fraction = z + k / fraction
    return (z + 4) / fraction


_MILLS_CHEBYSHEV = chebyshev.chebinterpolate(np.vectorize(_scaled_mills_ratio), 21)
_MILLS_SERIES = tuple(chebyshev.cheb2poly(_MILLS_CHEBYSHEV)[::-1].tolist())
_MILLS_ODD, _MILLS_EVEN = _MILLS_SERIES[::2], _MILLS_SERIES[1::2]  # too long to unroll whole


@inlined
def clip(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))


@fused
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@fused
def exp(x: float) -> float:
    """e^x, saturating at e^709, and zero below e^−700."""
    bounded = min(max(x, -700.0), 709.0)
    twos = np.floor(bounded * (1 / _LN2) + 0.5)
    rest = bounded - twos * _LN2_HIGH - twos * _LN2_LOW
    scale = np.int64(np.float64(twos + _BIASED).view(np.int64) << 52).view(np.float64)
    return _polynomial(_EXP_SERIES, rest) * scale if x > -700.0 else 0.0


@fused
def log(x: float) -> float:
    """The logarithm of a positive, finite x. Zero gives about −709."""
    bits = np.float64(x).view(np.int64)
    exponent = np.int64(np.uint64(bits + (_ONE_BITS - _SQRT_HALF_BITS)) >> np.uint64(52))
    mantissa = np.int64(bits + _ONE_BITS - (exponent << 52)).view(np.float64)
    twos = np.int64(exponent | _SHIFT_BITS).view(np.float64) - _BIASED
    s = (mantissa - 1) / (mantissa + 1)
    return float(twos * _LN2 + 2 * s * _polynomial(_ATANH_SERIES, s * s))


@fused
def asinh(x: float) -> float:
    return math.copysign(log(abs(x) + math.sqrt(x * x + 1)), x)


@fused
def sin(x: float) -> float:
    """The sine of an angle between −π/2 and π/2."""
    return x * _polynomial(_SIN_SERIES, x * x)


@fused
def normal_pdf(z: float) -> float:
    return exp(-0.5 * z * z) * (1 / SQRT_2PI)


@fused
def mills_ratio(z: float) -> float:
    """The normal upper tail over the density, for z ≥ 0. It never underflows."""
    inverse = 1 / (z + 4)
    s = 1 - 8 * inverse
    return inverse * (_polynomial(_MILLS_EVEN, s * s) + s * _polynomial(_MILLS_ODD, s * s))


@fused
def normal_cdf(z: float) -> float:
    tail = normal_pdf(z) * mills_ratio(abs(z))
    return tail if z < 0 else 1 - tail
