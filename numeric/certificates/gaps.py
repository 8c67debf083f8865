"""The transform psi of the times between arrivals, in balls: at complex numbers, and at matrices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property

import sympy
from flint import acb, acb_mat, acb_poly, arb, arb_mat, ctx

from derive import values
from derive.laws import general
from derive.laws.base import Law
from derive.laws.phase_type import PhaseLaw
from derive.values import Expr
from numeric.certificates.matrices import Matrix, Unproved, filled, identity, inverse, real, total, within

Roots = Sequence[tuple[acb, acb]]
"""Points x in the right half plane, each with the value of the function there."""


def _as_function(polynomial: acb_poly) -> Callable[[acb], acb]:
    """Return a polynomial as a function. Taking out its factor z**k is far faster for Erlang laws."""
    power = next((k for k, c in enumerate(polynomial.coeffs()) if not c.is_zero()), 0)
    rest = polynomial.right_shift(power)
    return (lambda z: z**power * rest(z)) if power else rest


def _with_slopes(*polynomials: acb_poly) -> list[Callable[[acb], acb]]:
    return [_as_function(each) for p in polynomials for each in (p, p.derivative())]


class Phases:
    """A phase-type law (beta, S) as polynomials in z = 1 + s/q, where q is about its fastest rate.

    With M = I + S/q, ``poles`` is det(z I - M) and ``row`` is beta adj(z I - M). The transform at s is
    ``zeros/poles``. For an Erlang law these are powers of z, in which nothing cancels.
    """

    def __init__(self, law: PhaseLaw) -> None:
        self.size, self._totals = int(law.phases), list(law.exit_rates)
        for step in law.steps:
            self._totals[step.source] += step.rate
        q = max(set(self._totals), key=lambda rate: real(rate).mid())
        self.q = real(q)
        self._entries = [(step.source, step.target, real(step.rate / q)) for step in law.steps]
        self._entries += [(j, j, real(1 - rate / q)) for j, rate in enumerate(self._totals)]
        self._triangular = all(i <= j for i, j, _ in self._entries)
        if self._triangular:
            self.poles = acb_poly.from_roots([entry for i, j, entry in self._entries if i == j])
        else:
            self.poles = acb_poly(filled(self.size, self.size, self._entries).charpoly())
        # The coefficients of the row, from the highest power down, follow by Horner's rule at M.
        starts = {j: real(p) for j, p in enumerate(law.starts) if p != 0}
        onward: list[list[tuple[int, arb]]] = [[] for _ in range(self.size)]
        for i, j, entry in self._entries:
            if not entry.is_zero():
                onward[i].append((j, entry))
        self._rows = [starts]
        for coefficient in self.poles.coeffs()[-2:0:-1]:
            row = {} if coefficient.is_zero() else {j: coefficient.real * p for j, p in starts.items()}
            for i, value in self._rows[-1].items():
                for j, entry in onward[i]:
                    row[j] = row.get(j, 0) + value * entry
            self._rows.append(row)
        self.zeros = self.row_times({j: real(rate / q) for j, rate in enumerate(law.exit_rates) if rate != 0})
        self._functions = _with_slopes(self.poles, self.zeros)

    def row_times(self, column: Mapping[int, arb | int]) -> acb_poly:
        """Return the row times a column, of which the entries that are not zero are given."""
        return acb_poly(
            [total(x * column[j] for j, x in row.items() if j in column) for row in self._rows[::-1]]
        )

    @cached_property
    def row(self) -> list[acb_poly]:
        """The polynomial for each phase."""
        return [self.row_times({j: 1}) for j in range(self.size)]

    def equation(self, z: acb, w: acb) -> tuple[acb, acb, acb]:
        """Return ``poles(z) - w zeros(z)``, and its derivatives in z and in w."""
        poles, poles_slope, zeros, zeros_slope = (function(z) for function in self._functions)
        return poles - w * zeros, poles_slope - w * zeros_slope, -zeros

    @cached_property
    def decay_rates(self) -> list[tuple[acb, int]]:
        """The eigenvalues of -S with their multiplicities. A multiple one may be listed as several."""
        if self._triangular:
            return [(acb(real(rate)), times) for rate, times in Counter(self._totals).items()]
        matrix = (identity(self.size) - filled(self.size, self.size, self._entries)) * self.q
        try:
            return [(rate, 1) for rate in acb_mat(matrix).eig(multiple=True)]
        except ValueError:
            raise Unproved("the eigenvalues of a service distribution cannot be enclosed") from None


class Gaps(ABC):
    """A function psi that is analytic in the right half plane."""

    @abstractmethod
    def value_and_slope(self, x: acb) -> tuple[acb, acb]:
        """Return balls that hold psi and its derivative at every point of x."""

    @abstractmethod
    def at_matrix(
        self, Z: arb_mat, spectrum: Callable[[], list[acb]], roots: Roots, rows: acb_mat
    ) -> tuple[arb_mat, acb_mat]:
        """Return psi(Z), and each of the ``rows`` times the divided difference psi[x, Z] for its root x.

        ``spectrum()`` gives the zeros of a polynomial that vanishes at Z.
        """


def _horner(rows: acb_mat, coefficients: Sequence[Sequence[acb]], factors: Sequence[Matrix]) -> acb_mat:
    """Return each row times c_0 + F_0 (c_1 + F_1 (...)), with its own coefficients and commuting factors."""
    listed, found = rows.tolist(), None
    for k in reversed(range(len(factors))):
        term = acb_mat(
            [[own[k] * entry for entry in row] for own, row in zip(coefficients, listed, strict=True)]
        )
        found = term if found is None else found * factors[k] + term
    return found


def _polynomial(coefficients: Sequence[acb], factors: Sequence[Matrix]) -> arb_mat:
    """Return c_0 + F_0 (c_1 + F_1 (...)), which must be real."""
    one = identity(factors[0].nrows())
    found = acb_mat(one) * coefficients[-1]
    for k in reversed(range(len(coefficients) - 1)):
        found = found * factors[k] + one * coefficients[k]
    return found.real


class PhaseGaps(Gaps):
    """The rational transform of a phase-type law, or another ``numerator`` over the same poles."""

    def __init__(self, phases: Phases, numerator: acb_poly | None = None) -> None:
        self.phases, self._top = phases, phases.zeros if numerator is None else numerator
        self._functions = _with_slopes(self._top, phases.poles)

    def in_phase(self, phase: int) -> PhaseGaps:
        """Return the mean time in a phase between two arrivals, discounted at the rate x."""
        return PhaseGaps(self.phases, self.phases.row[phase] * (1 / self.phases.q))

    def value_and_slope(self, x: acb) -> tuple[acb, acb]:
        z = 1 + x / self.phases.q
        top, top_slope, bottom, bottom_slope = (function(z) for function in self._functions)
        value = top / bottom
        return value, (top_slope - value * bottom_slope) / (bottom * self.phases.q)

    def at_matrix(
        self, Z: arb_mat, spectrum: Callable[[], list[acb]], roots: Roots, rows: acb_mat
    ) -> tuple[arb_mat, acb_mat]:
        poles, q, size = self.phases.poles, self.phases.q, self.phases.size
        factors = [identity(Z.nrows()) + Z / q] * size
        divided = inverse(_polynomial(poles.coeffs(), factors))
        # The numerator of psi(Z) - psi(x) has the factor Z - x.
        quotients = [(self._top - poles * value) // acb_poly([-1 - x / q, 1]) for x, value in roots]
        differences = _horner(rows, [[quotient[k] for k in range(size)] for quotient in quotients], factors)
        return _polynomial(self._top.coeffs() or [acb(0)], factors) * divided, differences * (divided / q)


class GeneralGaps(Gaps):
    """A law that is not phase-type. At a matrix, psi equals its interpolant at the eigenvalues."""

    def __init__(self, law: Law) -> None:
        self._law = law

    def series(self, x: acb, count: int) -> list[acb]:
        """Return the first Taylor coefficients of psi, in balls that hold them at every point of x."""
        if not x.real > 0:
            raise Unproved("a root cannot be proved to lie in the right half plane")
        return [(-1) ** k * term for k, term in enumerate(DISCOUNTED[type(self._law)](self._law, x, count))]

    def value_and_slope(self, x: acb) -> tuple[acb, acb]:
        value, slope = self.series(x, 2)
        return value, slope

    def at_matrix(
        self, Z: arb_mat, spectrum: Callable[[], list[acb]], roots: Roots, rows: acb_mat
    ) -> tuple[arb_mat, acb_mat]:
        points: list[acb] = []  # points that may be equal share one ball

        def place(x: acb) -> int:
            for i, point in enumerate(points):
                if point.overlaps(x):
                    points[i] = point.union(x)
                    return i
            points.append(x)
            return len(points) - 1

        nodes = sorted(map(place, spectrum()), reverse=True)
        places = [place(x) for x, _ in roots]
        series = {i: [value] for i, (_, value) in zip(places, roots, strict=True) if places.count(i) == 1}
        for i in {*nodes, *(set(places) - set(series))}:
            series[i] = self.series(points[i], nodes.count(i) + (i in places))

        @cache
        def difference(at: tuple[int, ...]) -> acb:
            """Within one ball, a divided difference is a mean of derivatives (Hermite and Genocchi)."""
            if at[0] == at[-1]:
                return series[at[0]][len(at) - 1]
            return (difference(at[1:]) - difference(at[:-1])) / (points[at[-1]] - points[at[0]])

        def newton(*first: int) -> list[acb]:
            return [difference(tuple(sorted((*first, *nodes[: k + 1])))) for k in range(len(nodes))]

        shifted = {i: Z - identity(Z.nrows()) * points[i] for i in set(nodes)}
        factors = [shifted[i] for i in nodes]
        return _polynomial(newton(), factors), _horner(rows, [newton(i) for i in places], factors)


# Each function below gives E[exp(-x T) T**k]/k! for k < count.


def _atom(time: Expr, x: acb, count: int) -> list[acb]:
    t = real(time)
    terms = [(-x * t).exp()]
    for k in range(1, count):
        terms.append(terms[-1] * t / k)
    return terms


def _deterministic(law: general.Deterministic, x: acb, count: int) -> list[acb]:
    return _atom(law.mean, x, count)


def _empirical(law: general.Empirical, x: acb, count: int) -> list[acb]:
    sums = [acb(0)] * count
    for gap, times in Counter(law.samples).items():
        sums = [s + times * term for s, term in zip(sums, _atom(values.exact(gap), x, count), strict=True)]
    return [s / len(law.samples) for s in sums]


def _uniform(law: general.Uniform, x: acb, count: int) -> list[acb]:
    """Integrate by parts."""
    terms, integral = [], acb(0)
    for low, high in zip(_atom(law.low, x, count), _atom(law.high, x, count), strict=True):
        integral = (integral + low - high) / x
        terms.append(integral / real(law.high - law.low))
    return terms


def _gamma(law: general.Gamma, x: acb, count: int) -> list[acb]:
    shape, rate = real(law.shape), real(law.shape / law.mean)
    terms = [(-shape * (x / rate).log1p()).exp()]
    for k in range(1, count):
        terms.append(terms[-1] * (shape + k - 1) / (k * (rate + x)))
    return terms


def _lomax(law: general.Lomax, x: acb, count: int) -> list[acb]:
    """These are the integrals that define Tricomi's function U."""
    shape, scale = real(law.shape), real(law.scale)
    return [shape * scale**k * (scale * x).hypgeom_u(k + 1, real(k + 1 - law.shape)) for k in range(count)]


def _integrated(
    time: Callable[[acb], acb],
    density: Callable[[acb], acb],
    ends: Sequence[arb],
    outside: arb,
    x: acb,
    count: int,
) -> list[acb]:
    """Integrate over a variable V with T = time(V), which has the mass ``outside`` beyond the ``ends``.

    Both functions are entire. With s <= Re x, the modulus of exp(-x t) (s t)**k/k! is at most 1. That bounds
    the part beyond the ends, and by the next k the change from the midpoint of x to its other points.
    """
    centre, s = x.mid(), x.real.lower()
    terms = []
    for k in range(count):
        factorial = arb.fac_ui(k)

        def integrand(v: acb, _: bool, k: int = k, factorial: arb = factorial) -> acb:
            t = time(v)
            return density(v) * (-centre * t).exp() * (s * t) ** k / factorial

        error = within(outside + (k + 1) * abs(x - centre) / s)
        terms.append((acb.integral(integrand, *ends) + acb(error, error)) / s**k)
    return terms


def _weibull(law: general.Weibull, x: acb, count: int) -> list[acb]:
    """T is ``scale * exp(V/shape)``, where exp(V) is exponential with mean 1."""
    shape, scale = real(law.shape), real(law.scale)
    low, high = arb(-ctx.prec), arb(ctx.prec).log().mid()
    outside = total([low.exp(), (-high.exp()).exp()])
    return _integrated(
        lambda v: scale * (v / shape).exp(), lambda v: (v - v.exp()).exp(), (low, high), outside, x, count
    )


def _lognormal(law: general.Lognormal, x: acb, count: int) -> list[acb]:
    """T is ``median * exp(spread * V)``, where V has the density exp(-v**2)/sqrt(pi)."""
    spread, median = real(2 * sympy.log(1 + law.scv)).sqrt(), real(law.mean) / real(1 + law.scv).sqrt()
    end, height = arb(ctx.prec).sqrt().mid(), arb.pi().rsqrt()
    return _integrated(
        lambda v: median * (spread * v).exp(),
        lambda v: height * (-v * v).exp(),
        (-end, end),
        end.erfc(),
        x,
        count,
    )


DISCOUNTED: dict[type, Callable[..., list[acb]]] = {
    general.Deterministic: _deterministic,
    general.Empirical: _empirical,
    general.Uniform: _uniform,
    general.Gamma: _gamma,
    general.Lomax: _lomax,
    general.Weibull: _weibull,
    general.Lognormal: _lognormal,
}
"""The laws other than phase-type ones that can be enclosed."""
