"""Values of SymPy expressions in python-flint's complex balls, which are proved to hold the true value."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import TypeAlias

import sympy
from flint import acb, arb, fmpq, fmpz_poly

from derive.errors import TooLargeError, UnsupportedError

_SAME_NAME = (
    "exp log sin cos tan cot sec csc sinc sinh cosh tanh coth sech csch asin acos atan asinh acosh atanh "
    "erf erfc erfi gamma digamma polygamma polylog expint conjugate arg"
)
METHODS = {name: name for name in _SAME_NAME.split()} | {
    "Ei": "ei",
    "Si": "si",
    "Ci": "ci",
    "sign": "sgn",
    "loggamma": "lgamma",
    "uppergamma": "gamma_upper",
    "lowergamma": "gamma_lower",
    "besseli": "bessel_i",
    "besselj": "bessel_j",
    "besselk": "bessel_k",
    "bessely": "bessel_y",
}
"""The method of ``acb`` for each SymPy function. It is called on the last argument, with the others."""


def _method(name: str) -> Callable[..., acb]:
    return lambda *arguments: acb(getattr(arguments[-1], name)(*arguments[:-1]))


def _real(x: acb) -> arb:
    """Return a ball that has to be real as a real ball, or NaN if it is certainly not real."""
    return x.real if x.imag.contains(0) else arb("nan")


def _extreme(choose: Callable[[arb, arb], arb]) -> Callable[..., acb]:
    return lambda *xs: acb(reduce(choose, map(_real, xs)))


def _atanh(x: acb) -> acb:
    """Keep a real value real, so that it does not seem to lie across the cut of a later function."""
    return acb(x.real.atanh()) if x.imag.is_zero() and abs(x) < 1 else x.atanh()


def _zeta(s: acb, *shift: acb) -> acb:
    return s.zeta(*shift)


def _lambert_w(x: acb, branch: acb | int = 0) -> acb:
    return x.lambertw(int(acb(branch).unique_fmpz()))


_OF_ONE: dict[str, Callable[[acb], acb]] = {
    "Abs": lambda x: acb(abs(x)),
    "re": lambda x: acb(x.real),
    "im": lambda x: acb(x.imag),
    "floor": lambda x: acb(x.real.floor(), x.imag.floor()),
    "ceiling": lambda x: acb(x.real.ceil(), x.imag.ceil()),
    "acot": lambda x: (1 / x).atan(),
    "asec": lambda x: (1 / x).acos(),
    "acsc": lambda x: (1 / x).asin(),
    "atanh": _atanh,
    "acoth": lambda x: _atanh(1 / x),
    "factorial": lambda n: (n + 1).gamma(),
}
_OF_TWO: dict[str, Callable[[acb, acb], acb]] = {
    "binomial": lambda n, k: (n + 1).gamma() * (k + 1).rgamma() * (n - k + 1).rgamma(),
    "beta": lambda a, b: a.gamma() * b.gamma() * (a + b).rgamma(),
    "RisingFactorial": lambda x, n: x.rising(n),
    "FallingFactorial": lambda x, n: (x - n + 1).rising(n),
}
FUNCTIONS: dict[str, Callable[..., acb]] = {name: _method(method) for name, method in METHODS.items()}
"""SymPy's functions by name, as functions of balls with the arguments in SymPy's order."""
FUNCTIONS.update(_OF_ONE, **_OF_TWO)
FUNCTIONS.update(Max=_extreme(arb.max), Min=_extreme(arb.min), zeta=_zeta, LambertW=_lambert_w)

_CONSTANTS: dict[sympy.Expr, Callable[[], acb]] = {
    sympy.I: lambda: acb(0, 1),
    sympy.pi: acb.pi,
    sympy.E: lambda: acb(1).exp(),
    sympy.EulerGamma: lambda: acb(arb.const_euler()),
    sympy.Catalan: lambda: acb(arb.const_catalan()),
    sympy.GoldenRatio: lambda: (1 + acb(5).sqrt()) / 2,
}


Integrator: TypeAlias = Callable[[Callable[[acb], acb], acb, acb | None], acb]
"""Gives the integral of a function between two limits, where None stands for infinity."""

MOST_TERMS = 100_000


def ball(
    expr: sympy.Expr, known: Mapping[sympy.Expr, acb] | None = None, integrator: Integrator | None = None
) -> acb:
    """Return a ball that holds the value of an expression, at python-flint's working precision.

    Call it inside ``working_bits``. Powers and logarithms take their principal values. At a pole, with too
    few bits, or where the case of a ``Piecewise`` cannot be decided, the ball is not finite.

    Args:
        expr: The expression.
        known: Balls for its symbols, or for any other of its parts.
        integrator: What evaluates integrals. The result is then as sure as the balls that it returns.

    Raises:
        UnsupportedError: A symbol has no value, or a function is not in ``FUNCTIONS``.
        TooLargeError: A sum or product has more than ``MOST_TERMS`` terms.
    """
    given, found = known or {}, dict[sympy.Expr, acb]()

    def value(part: sympy.Expr) -> acb:
        if part in given:
            return given[part]
        if part not in found:
            binds = isinstance(part, sympy.Sum | sympy.Product | sympy.Integral)
            found[part] = _over_a_range(part, given, integrator) if binds else _node(part, value)
        return found[part]

    return value(expr)


def as_function(
    expr: sympy.Expr, variable: sympy.Expr, known: Mapping[sympy.Expr, acb], integrator: Integrator | None
) -> Callable[[acb], acb]:
    """Return an expression as a function of one variable, with its constant parts computed once."""
    inner, waiting = dict(known), [expr]
    while waiting:
        part = waiting.pop()
        if not part.has(variable):
            inner[part] = ball(part, known, integrator)
        elif part.is_Add or part.is_Mul or part.is_Pow or isinstance(part, sympy.exp):
            waiting += part.args

    def value(at: acb) -> acb:
        inner[variable] = at
        return ball(expr, inner, integrator)

    return value


def _over_a_range(part: sympy.Expr, known: Mapping[sympy.Expr, acb], integrator: Integrator | None) -> acb:
    """Evaluate a sum, a product or an integral."""
    *inner, (variable, *ends) = part.limits
    is_integral = isinstance(part, sympy.Integral)
    if len(ends) != 2 or (is_integral and integrator is None):
        raise UnsupportedError(f"{part} cannot be evaluated with a bound on its error")
    term = as_function(
        part.func(part.function, *inner) if inner else part.function, variable, known, integrator
    )
    first = ball(ends[0], known)
    if is_integral and integrator:
        return integrator(term, first, None if ends[1] is sympy.oo else ball(ends[1], known))
    start, stop = _integer(first), _integer(ball(ends[1], known) + 1)
    if start is None or stop is None or stop < start:
        return acb("nan")
    if stop - start > MOST_TERMS:
        raise TooLargeError(f"a sum or product is computed with {MOST_TERMS:,} terms at most")
    terms = (term(acb(j)) for j in range(start, stop))
    return sum(terms, acb(0)) if isinstance(part, sympy.Sum) else reduce(acb.__mul__, terms, acb(1))


def _integer(x: acb) -> int | None:
    """Return the number in a ball, if it is exactly an integer."""
    whole = x.unique_fmpz() if x.is_exact() else None
    return None if whole is None else int(whole)


def _holds(condition: sympy.Basic, value: Callable[[sympy.Expr], acb]) -> bool | None:
    """Say whether a condition holds, or None if the balls cannot tell."""
    if condition.is_Relational:
        gap = _real(value(condition.lhs) - value(condition.rhs))
        sure = gap.is_zero() or gap > 0 or gap < 0
        return bool(condition.func(int(gap > 0) - int(gap < 0), 0)) if sure else None
    parts = [_holds(part, value) for part in condition.args]
    return None if None in parts else bool(condition.func(*parts) if parts else condition)


def _node(part: sympy.Expr, value: Callable[[sympy.Expr], acb]) -> acb:
    """Evaluate the outermost operation of an expression, given a function that evaluates its arguments."""
    if part.is_Rational or part.is_Float:
        ratio = sympy.Rational(part)
        return acb(fmpq(int(ratio.p), int(ratio.q)))
    if part.is_Add:
        return sum(map(value, part.args), acb(0))
    if part.is_Mul:
        return reduce(acb.__mul__, map(value, part.args))
    if part.is_Pow:
        base = value(part.base)
        if part.exp.is_Rational and part.exp.q < 2**30:
            return (base if part.exp.q == 1 else base.root(int(part.exp.q))) ** int(part.exp.p)
        return base ** value(part.exp)
    if part in _CONSTANTS:
        return _CONSTANTS[part]()
    if isinstance(part, sympy.Indexed) and not all(index.is_Integer for index in part.indices):
        indices = tuple(_integer(value(index)) for index in part.indices)
        return acb("nan") if None in indices else value(part.base[indices])
    if isinstance(part, sympy.Piecewise):
        for case, when in part.args:
            if (holds := _holds(when, value)) is not False:
                return value(case) if holds else acb("nan")
        return acb("nan")
    if isinstance(part, sympy.hyper):
        return value(part.argument).hypgeom(*([*map(value, each)] for each in (part.ap, part.bq)))
    if isinstance(part, sympy.CRootOf):
        return _polynomial_root(part)
    if isinstance(part, sympy.AlgebraicNumber):
        return value(part.as_expr())
    if type(part).__name__ in FUNCTIONS and not isinstance(part, sympy.core.function.AppliedUndef):
        return FUNCTIONS[type(part).__name__](*map(value, part.args))
    if part in (sympy.nan, sympy.oo):
        raise UnsupportedError("the formula has no finite value here: see the conditions of its cases")
    raise UnsupportedError(f"{part} cannot be evaluated with a bound on its error")


def integer_coefficients(root: sympy.CRootOf) -> list[int]:
    """Return the coefficients of a root's polynomial, from the constant term up."""
    return [int(c) for c in reversed(root.poly.clear_denoms()[1].all_coeffs())]


def _polynomial_root(root: sympy.CRootOf) -> acb:
    """Pick a root from python-flint's disjoint balls around all the roots of its polynomial."""
    candidates = [found for found, _ in fmpz_poly(integer_coefficients(root)).complex_roots()]
    if root.is_real:  # both libraries list the real roots first, in rising order
        return candidates[root.index]
    width = sympy.S.One
    while len(candidates) > 1:
        width /= 16
        error = arb(0, fmpq(1, int(width.q)))
        box = ball(root.eval_rational(width, width)) + acb(error, error)
        candidates = [found for found in candidates if found.overlaps(box)]
    return candidates[0]
