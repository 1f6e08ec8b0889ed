"""Interval arithmetic on arrays. Every result encloses the exact one.

This assumes only IEEE 754 doubles with correctly rounded +, −, ×, ÷ and √. No library sine or
cosine is trusted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from acopf_lib.base.arrays import Bools, Floats, Ints

_STEP = 2.0**-51  # |x| times this is at least two units in the last place of x
_UNDERFLOW = 1e-300


@dataclass(frozen=True, eq=False)
class Interval:
    """The real numbers from `lo` to `hi`. Plain numbers count as exact."""

    lo: Floats
    hi: Floats

    __array_ufunc__ = None  # makes `array * interval` call __rmul__

    def __add__(self, other: Real) -> Interval:
        # Addition cannot underflow, so an exact zero stays exact and a sign is never lost.
        other = exact(other)
        return _outward(self.lo + other.lo, self.hi + other.hi, 0.0)

    def __mul__(self, other: Real) -> Interval:
        ends = [other.lo, other.hi] if isinstance(other, Interval) else [np.asarray(other)]
        lo = hi = self.lo * ends[0]
        for product in [self.hi * end for end in ends] + [self.lo * end for end in ends[1:]]:
            lo, hi = np.minimum(lo, product), np.maximum(hi, product)
        return _outward(lo, hi)

    def __truediv__(self, other: Real) -> Interval:
        other = exact(other)
        apart = np.where((other.lo > 0) | (other.hi < 0), 1.0, np.nan)
        return self * _outward(apart / other.hi, apart / other.lo)

    def __rtruediv__(self, other: Real) -> Interval:
        return exact(other) / self

    def __neg__(self) -> Interval:
        return Interval(-self.hi, -self.lo)

    def __sub__(self, other: Real) -> Interval:
        return self + -exact(other)

    def __rsub__(self, other: Real) -> Interval:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.lo[index], self.hi[index])

    def square(self) -> Interval:
        """The square, which is tighter than a product when the interval holds zero."""
        nearest, farthest = np.clip(0, self.lo, self.hi), np.maximum(-self.lo, self.hi)
        return _outward(nearest * nearest, farthest * farthest)

    def sqrt(self) -> Interval:
        """The root of a quantity that is known not to be negative."""
        return _outward(np.sqrt(np.maximum(self.lo, 0)), np.sqrt(self.hi))

    def summed(self, into: Ints, size: int) -> Interval:
        """`size` sums: entry i goes to sum `into[i]`."""
        return Sums(size).added(self, into).interval()

    def total(self, axis: Literal[0] | None = None) -> Interval:
        """The sum of all entries, or of all rows, added in pairs so that little width is gained."""

        def padded(terms: Interval) -> Interval:
            zero = np.zeros((1, *terms.lo.shape[1:]))
            return Interval(np.concatenate([terms.lo, zero]), np.concatenate([terms.hi, zero]))

        terms = padded(self if axis == 0 else Interval(np.ravel(self.lo), np.ravel(self.hi)))
        while len(terms.lo) > 1:
            terms = padded(terms) if len(terms.lo) % 2 else terms
            terms = terms[::2] + terms[1::2]
        return terms[0]


class Sums:
    """Running sums of intervals. The result does not depend on how the terms come in batches."""

    def __init__(self, size: int) -> None:
        self.lo, self.hi, self.magnitude, self.count = np.zeros((4, size))

    def added(self, terms: Interval, into: Ints) -> Sums:
        """These sums, once entry i has gone to sum `into[i]`."""
        np.add.at(self.lo, into, terms.lo)
        np.add.at(self.hi, into, terms.hi)
        np.add.at(self.magnitude, into, np.maximum(-terms.lo, terms.hi))
        np.add.at(self.count, into, 1.0)
        return self

    def interval(self) -> Interval:
        """k terms err by under k · 2⁻⁵² · Σ|terms|."""
        error = _STEP * self.count * self.magnitude
        return _outward(self.lo - error, self.hi + error)


Real = Interval | ArrayLike


def exact(value: Real) -> Interval:
    """A number or an array as an interval of no width. An interval stays as it is."""
    if isinstance(value, Interval):
        return value
    point = np.asarray(value, float)
    return Interval(point, point)


def where(condition: Bools, a: Real, b: Real) -> Interval:
    """Entry by entry, `a` where the condition holds and `b` elsewhere."""
    a, b = exact(a), exact(b)
    return Interval(np.where(condition, a.lo, b.lo), np.where(condition, a.hi, b.hi))


def _outward(lo: Floats, hi: Floats, underflow: float = _UNDERFLOW) -> Interval:
    """Step past the rounding of one operation. An overflow towards the inside becomes NaN."""
    return Interval(lo - (abs(lo) * _STEP + underflow), hi + (abs(hi) * _STEP + underflow))


@dataclass(frozen=True, eq=False)
class Box:
    """A complex number whose real and imaginary parts are intervals."""

    re: Interval
    im: Interval

    @classmethod
    def of(cls, re: Real, im: Real) -> Box:
        """The box with these parts, where plain numbers count as exact."""
        return cls(exact(re), exact(im))

    def __add__(self, other: Box) -> Box:
        return Box(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Box) -> Box:
        return Box(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Box | Real) -> Box:
        if not isinstance(other, Box):
            return Box(self.re * other, self.im * other)
        return Box(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def __getitem__(self, index: Ints | Bools) -> Box:
        return Box(self.re[index], self.im[index])

    def conj(self) -> Box:
        """The complex conjugate, which needs no rounding."""
        return Box(self.re, -self.im)

    def dot(self, other: Box) -> Interval:
        """Re(conj(self) · other)."""
        return self.re * other.re + self.im * other.im

    def abs2(self) -> Interval:
        """The squared magnitude, re² + im²."""
        return self.re.square() + self.im.square()

    def summed(self, into: Ints, size: int) -> Box:
        """`size` sums: entry i goes to sum `into[i]`."""
        return Box(self.re.summed(into, size), self.im.summed(into, size))


def cis(degrees: Floats) -> Box:
    """cos θ + j sin θ, by Taylor's series with its remainder."""
    distinct, which = np.unique(np.fmod(degrees, 360), return_inverse=True)  # fmod is exact
    return _cis(distinct.astype(float).tobytes())[which]


@lru_cache(32)  # a case has few distinct angles, and every check of it asks for the same ones
def _cis(packed: bytes) -> Box:
    distinct = np.frombuffer(packed)
    quarters = np.round(distinct / 90)
    pi = Interval(np.array(math.pi), np.array(math.nextafter(math.pi, 4)))
    x = (exact(distinct) - 90 * quarters) * pi / 180  # |x| < 0.79
    square, cos, sinc = x.square(), exact(1.0), exact(1.0)
    for k in range(20, 0, -2):
        cos, sinc = 1 - square * cos / (k * (k - 1)), 1 - square * sinc / (k * (k + 1))
    remainder = Interval(np.array(-1e-22), np.array(1e-22))  # 0.79²² / 22! is smaller
    turn = np.array([1, 1j, -1, -1j])[quarters.astype(int) % 4]
    return Box(cos + remainder, x * sinc + remainder) * Box.of(turn.real, turn.imag)
