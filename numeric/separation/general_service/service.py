"""What the solver has to know of a service law: its transform, its kinks, and how fast its tail falls."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy
from flint import acb, arb
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from derive import values
from derive.errors import PrecisionError, UnsupportedError
from derive.laws.base import Law
from derive.laws.general import Empirical, Gamma, Lognormal, Lomax, Weibull
from derive.laws.transform import Transform
from derive.values import Expr
from numeric.precision.arithmetic import Arithmetic
from numeric.separation.renewal.transforms import transform_of
from numeric.separation.renewal.transforms.densities import DensityTransform

S = sympy.Dummy("s", positive=True)

_ENTIRE = (sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.erf, sympy.erfc)
_BRANCHED = (sympy.log, sympy.expint, sympy.uppergamma, sympy.lowergamma, sympy.besseli, sympy.besselk)
"""Functions whose only singular point is where their last argument is 0."""

_FEW_KINKS, _LONGEST_SERIES = 4, 20_000


class Delays(NamedTuple):
    """B*(s) is ``factor``, a rational function of ``S``, times the sum of ``weights[j] exp(-j unit s)``."""

    factor: Expr
    unit: Expr
    weights: Mapping[int, int]


def _on_lattice(factor: Expr, unit: Expr, weights: Mapping[Fraction, Fraction | int]) -> Delays:
    """Make the delays, which are given as multiples of ``unit``, and their weights whole numbers."""
    step = Fraction(math.gcd(*(d.numerator for d in weights)), math.lcm(*(d.denominator for d in weights)))
    scale = math.lcm(*(weight.denominator for weight in weights.values()))
    whole = {int(delay / step): int(weight * scale) for delay, weight in weights.items()}
    return Delays(factor / scale, unit * values.exact(step), whole)


def _by_delay(expr: Expr) -> dict[Expr, Expr] | None:
    """Return the coefficient of each exp(-d s) in a transform, or None if it is no finite sum of them."""
    shift = sympy.Dummy(positive=True)

    def marked(argument: Expr) -> Expr:
        terms = sympy.Add.make_args(sympy.expand_mul(argument))
        slope = sympy.Add(*(term / S for term in terms if not (term / S).has(S)))
        return shift**-slope * sympy.exp(sympy.expand_mul(argument - slope * S))

    plain = expr.rewrite(HyperbolicFunction, sympy.exp).replace(sympy.exp, marked)
    if not plain.has(shift):
        return {sympy.S.Zero: expr}
    found: dict[Expr, Expr] = defaultdict(sympy.Add)
    for term in sympy.Add.make_args(sympy.expand(sympy.factor_terms(plain), power_exp=False, log=False)):
        factor, power = sympy.factor_terms(term).as_independent(shift, as_Add=False)
        base, delay = (shift, sympy.S.Zero) if power == 1 else sympy.powsimp(power).as_base_exp()
        if base != shift:
            return None
        found[delay] += factor
    return found


def _step_upwards(A: Arithmetic, points: list[acb]) -> arb | None:
    """Return the step, if these are many points at equal steps up a vertical line in the first quadrant."""
    if len(points) < 16 or not (points[0].real > 0 and points[0].imag >= 0):
        return None
    step = ((points[-1] - points[0]).imag / (len(points) - 1)).mid()
    even = all(abs(s - points[0] - acb(0, k * step)) < 64 * A.eps * abs(s) for k, s in enumerate(points))
    return step if even and step > 0 else None


class Service:
    """A service law with a number for every symbol."""

    def __init__(self, law: Law) -> None:
        self.law = Gamma(1, mean=law.mean) if isinstance(law, Weibull) and law.shape == 1 else law
        self._transform = transform_of(self.law)
        self.is_integral = isinstance(self.law, Lognormal | Weibull)
        """Whether the transform is found by quadrature, which takes long."""

    def at(self, A: Arithmetic, points: list[acb]) -> list[acb]:
        """Return B*(s) at each point, with a radius of one rounding."""
        if isinstance(self._transform, DensityTransform) and (step := _step_upwards(A, points)):
            return self._transform.on_a_line(A, points[0], step, len(points))
        left = [isinstance(self.law, Weibull) and s.real < 0 for s in points]
        others = np.array([s for s, is_left in zip(points, left, strict=True) if not is_left], object)
        logs = iter(self._transform.log(A, others)[0])
        return [
            1 + self._by_moments(A, -s)[0] if is_left else (next(logs) * arb(1, A.eps)).exp()
            for s, is_left in zip(points, left, strict=True)
        ]

    def cost(self, bits: int, on_a_line: bool) -> float:
        """Return the work of one value of the transform, in products of two complex numbers."""
        if self.is_integral:
            return (20.0 if on_a_line else 40.0) * bits
        return 100.0 + 5 * len(self.law.samples) if isinstance(self.law, Empirical) else 100.0

    def log_mgf(self, A: Arithmetic, x: arb) -> tuple[arb, arb]:
        """Return log B*(-x) and its derivative in x, for x between 0 and the ``abscissa``."""
        if not isinstance(self.law, Weibull):
            log, slope = self._transform.log(A, np.array([-x], object))
            return log[0], -slope[0]
        total, slope = self._by_moments(A, acb(x))
        return total.real.log1p(), slope.real / (1 + total.real)

    def _by_moments(self, A: Arithmetic, x: acb) -> tuple[acb, acb]:
        """Return B*(-x) - 1 and its derivative for a Weibull law. The terms rise, and then fall for good."""
        assert isinstance(self.law, Weibull)
        log, shape = (x * A.number(self.law.scale)).log(), arb(A.number(self.law.shape))
        total, slope, largest = acb(0), acb(0), arb(0)
        for n in range(1, _LONGEST_SERIES):
            term = (n * log + (1 + n / shape).lgamma() - arb(n + 1).lgamma()).exp()
            total, slope, largest = total + term, slope + n * term / x, largest.max(abs(term))
            if abs(term) * _LONGEST_SERIES < largest * A.eps:
                return total, slope
        raise PrecisionError("the series for the moment generating function of the service time is too long")

    # The kinks.

    @cached_property
    def _terms(self) -> dict[Expr, Expr] | None:
        if isinstance(self.law, Gamma | Lognormal | Lomax | Weibull):
            return {sympy.S.Zero: sympy.S.One}
        return None if isinstance(self.law, Empirical) else _by_delay(self.law.transform(S))

    @cached_property
    def delays(self) -> Delays | None:
        """The transform as a finite sum of delays on a lattice, if it is one."""
        if isinstance(self.law, Empirical):
            counts = Counter(sample for sample in self.law.samples if type(sample) is Fraction)
            size = len(self.law.samples)
            return (
                _on_lattice(sympy.Rational(1, size), sympy.S.One, counts) if counts.total() == size else None
            )
        terms = self._terms
        if not terms or (unit := max(terms)) <= 0 or not terms[unit].is_rational_function(S):
            return None
        pairs = [(delay / unit, sympy.cancel(factor / terms[unit])) for delay, factor in terms.items()]
        if not all(delay.is_Rational and weight.is_Rational for delay, weight in pairs):
            return None
        return _on_lattice(terms[unit], unit, {values.fraction(d): values.fraction(w) for d, w in pairs})

    @cached_property
    def has_many_kinks(self) -> bool:
        """Whether the transform may be tiny over a wide range of frequencies, and grow again beyond it."""
        return self._terms is None or len(self._terms) > _FEW_KINKS or self.delays is not None

    @cached_property
    def span(self) -> tuple[Expr, Expr]:
        """The first and the last delay. No service is shorter than the first. Both are 0 if not known."""
        delays = self.law.samples if isinstance(self.law, Empirical) else self._terms or [0]
        first, last = (sympy.Max(values.exact(end), 0) for end in (min(delays), max(delays)))
        return first, last

    @cached_property
    def atom_at_zero(self) -> Expr:
        """The chance that a service takes no time."""
        if isinstance(self.law, Empirical):
            return sympy.Rational(self.law.samples.count(0), len(self.law.samples))
        return self._far_out(self.law.transform(S)) if isinstance(self.law, Transform) else sympy.S.Zero

    @cached_property
    def density_at_zero(self) -> Expr:
        """The limit of the density from the right."""
        law = self.law
        if isinstance(law, Lomax):
            return law.shape / law.scale
        if isinstance(law, Lognormal | Empirical) or (isinstance(law, Weibull) and law.shape > 1):
            return sympy.S.Zero
        found = sympy.oo if self.is_integral else self._far_out(S * (law.transform(S) - self.atom_at_zero))
        if found == sympy.oo:
            raise UnsupportedError(
                "the density of the service time is infinite at 0, and so is the sojourn's"
            )
        return found

    @staticmethod
    def _far_out(expr: Expr) -> Expr:
        try:
            found = sympy.limit(expr, S, sympy.oo)
        except (NotImplementedError, ValueError, TypeError, sympy.PoleError):
            found = sympy.nan
        if found.has(sympy.nan, sympy.Limit, sympy.AccumBounds):
            raise UnsupportedError(
                "this needs the service distribution at 0, and SymPy cannot find the limit for it"
            )
        return found

    # The tail.

    @cached_property
    def singularities(self) -> tuple[list[complex], bool]:
        """The singular points of a given transform that its form shows, and whether there are no others."""
        points, complete = list[complex](), True
        for part in (
            sympy.preorder_traversal(self.law.transform(S)) if isinstance(self.law, Transform) else ()
        ):
            if not part.args or not part.has(S) or part.is_Add or part.is_Mul or isinstance(part, _ENTIRE):
                continue
            if part.is_Pow and part.exp.is_Integer and part.exp > 0:
                continue
            inner = part.base if part.is_Pow else part.args[-1]
            if not (part.is_Pow or isinstance(part, _BRANCHED)) or not inner.is_rational_function(S):
                complete = False
                continue
            top = sympy.Poly(sympy.together(inner).as_numer_denom()[0], S).sqf_part()
            # A transform is bounded for Re s >= 0, so what looks like a pole there is none.
            pole = part.is_Pow and part.exp.is_Integer
            found = np.roots([complex(x) for x in top.all_coeffs()])
            points += [complex(x) for x in found if x.real < 0 or (x == 0 and not pole)]
        return points, complete

    @cached_property
    def has_heavy_tail(self) -> bool:
        """Whether the tail is known to fall more slowly than any exponential."""
        law = self.law
        if isinstance(law, Transform):
            return 0 in self.singularities[0] and any(law.moment(n).is_infinite for n in range(2, 6))
        return isinstance(law, Lomax | Lognormal) or (isinstance(law, Weibull) and bool(law.shape < 1))

    @cached_property
    def abscissa(self) -> Expr:
        """A rate below which B*(-x) is known to be finite. For a named law, it is the least upper bound."""
        if isinstance(self.law, Gamma):
            return self.law.shape / self.law.mean
        points, complete = self.singularities
        if not complete or self.has_heavy_tail:
            return sympy.S.Zero
        return values.exact(min(-x.real for x in points) * (1 - 1e-6)) if points else sympy.oo


@lru_cache(maxsize=8)
def service_of(law: Law) -> Service:
    """Return what is known of a law. A sweep over the load asks for the same one at each point."""
    return Service(law)
