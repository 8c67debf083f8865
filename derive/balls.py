"""Values of SymPy expressions in python-flint's complex balls, which are proved to hold the true value."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce

import sympy
from flint import acb, arb, fmpq, fmpz_poly

from derive.errors import UnsupportedError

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
    "acoth": lambda x: (1 / x).atanh(),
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


def ball(expr: sympy.Expr, known: Mapping[sympy.Expr, acb] | None = None) -> acb:
    """Return a ball that holds the value of an expression, at python-flint's working precision.

    Call it inside ``working_bits``. Powers and logarithms take their principal values. At a pole, or
    with too few bits, the ball is not finite.

    Args:
        expr: The expression.
        known: Balls for its symbols, or for any other of its parts.

    Raises:
        UnsupportedError: A symbol has no value, or a function is not in ``FUNCTIONS``.
    """
    found = dict(known or {})

    def value(part: sympy.Expr) -> acb:
        if part not in found:
            found[part] = _node(part, value)
        return found[part]

    return value(expr)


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
    if isinstance(part, sympy.CRootOf):
        return _polynomial_root(part)
    if isinstance(part, sympy.AlgebraicNumber):
        return value(part.as_expr())
    if type(part).__name__ in FUNCTIONS and not isinstance(part, sympy.core.function.AppliedUndef):
        return FUNCTIONS[type(part).__name__](*map(value, part.args))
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
