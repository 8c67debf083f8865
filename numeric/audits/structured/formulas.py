"""Sections 2 to 4: the printed formulas against those derived for undefined generating functions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial

import sympy

from derive.models.structured_process import Component, StructuredProcess
from derive.output.printers import line
from derive.papers.structured import assumptions, equations, symmetric
from derive.papers.structured.setting import Setting
from derive.proofs import residual, vanishes
from derive.values import Expr
from numeric.audits.findings import Item, Result

A, B, C, D = map(sympy.Function, "ABCD")
K, c = sympy.symbols("K c", positive=True)
b, z, eta = sympy.symbols("beta_0 z eta")


@cache
def _setting() -> Setting:
    return Setting.of(StructuredProcess(Component(functions="A B C D", reach=K, count=c)))


def _item(place: str, text: str, sides: Callable[[Setting], tuple[Expr, ...]], correction: str = "") -> Item:
    """Return an item that compares formulas.

    ``sides`` gives the derived formula, the printed one, and the correction of that, if any.
    """

    def run() -> Result:
        derived, printed, *corrected = sides(_setting())
        holds = vanishes(derived - printed)
        evidence = f"for undefined A, B, C and D, it {'equals' if holds else 'is not'} the derived formula"
        return Result(
            holds,
            line(derived, unicode=False),
            evidence,
            any(vanishes(derived - other) for other in corrected),
        )

    return Item(place, text, run, correction)


def _slope(f: Expr) -> Expr:
    return f(z).diff(z).subs(z, 1)


def _f(w: Expr) -> Expr:
    return w**K * (A(1) + B(1) - C(1) - D(1)) - B(w) + C(w)


def _right(w: Expr) -> Expr:
    return B(w) + C(w) - w**K * (A(1) + B(1) + C(1) + D(1))


def _square(w: Expr) -> Expr:
    return _f(w) ** 2 + 4 * A(w) * D(w)


def _drift() -> Expr:
    zero, one = (_slope(f) - K * f(1) + _slope(g) - K * g(1) for f, g in ((A, B), (C, D)))
    return (D(1) * zero + A(1) * one) / (A(1) + D(1))


def _own(s: Setting, part: Callable[..., Expr]) -> Expr:
    return part(s, s.planes[0])


def _product_form(s: Setting) -> tuple[Expr, Expr]:
    n, beta = s.n[s.i], s.beta[s.i]
    into = (1 - n) * (B(b) + D(b) * beta) + n * (A(b) / beta + C(b))
    return _own(s, equations.separated), into - b**K * ((1 - n) * (A(1) + B(1)) + n * (C(1) + D(1)))


def _quadratic(s: Setting) -> tuple[Expr, Expr]:
    beta = s.beta[s.i]
    printed = A(b) / beta - B(b) + C(b) - D(b) * beta + b**K * (A(1) + B(1) - C(1) - D(1))
    return _own(s, equations.quadratic), printed


def _slope_at_one(s: Setting) -> tuple[Expr, Expr, Expr]:
    """Differentiate h = sqrt(square) + trace at 1, where the root is A(1) + D(1) = -trace."""
    square, trace = (_own(s, part).subs(b, z) for part in (equations.discriminant, equations.trace))
    return (trace.diff(z) - square.diff(z) / (2 * trace)).subs(z, 1), _drift(), 2 * _drift()


def _f2(s: Setting) -> Expr:
    """Return (4.12) from the derived (4.4)."""
    return (4 * eta**2 * A(b) * D(b) - residual(symmetric.equations_in_eta(s)[1])).subs(b, z)


def _factored(s: Setting) -> tuple[Expr, Expr]:
    def factor(x: Expr) -> Expr:
        return B(z) * (1 - x) + C(z) * (1 + x) - z**K * ((A(1) + B(1)) * (1 - x) + (C(1) + D(1)) * (1 + x))

    return _f2(s), factor(eta) * factor(-eta)


def _at_one(s: Setting, line: int) -> tuple[Expr, ...]:
    def second(f: Expr) -> Expr:
        return A(1) ** 2 + 2 * A(1) * f(1) + f(1) ** 2 - eta**2 * (A(1) ** 2 - 2 * A(1) * f(1) + D(1) ** 2)

    third = (1 - eta**2) * (A(1) ** 2 + D(1) ** 2) + 2 * (1 + eta**2) * A(1) * D(1)
    return sympy.expand(_f2(s).subs(z, 1)), *((second(B), second(D)) if line == 2 else (third,))


def _slope_of_f2(s: Setting) -> tuple[Expr, Expr]:
    printed = -4 * A(1) * (_slope(C) - K * (C(1) + D(1))) - 4 * D(1) * (_slope(B) - K * (A(1) + B(1)))
    return sympy.expand(_f2(s).subs(eta, 1).diff(z).subs(z, 1)), printed


def items() -> Iterator[Item]:
    """List the formulas of sections 2 to 4."""
    yield _item(
        "(2.2)",
        "0 < sum_i (D(1) (A'(1) - K A(1) + B'(1) - K B(1)) + A(1) (C'(1) - K C(1) + D'(1) - K D(1))) "
        "/ (A(1) + D(1))",
        lambda s: (_own(s, assumptions.descent), _drift()),
    )
    yield _item(
        "(2.4)",
        "pi = (D(1), A(1)) / (A(1) + D(1))",
        lambda s: (
            sympy.Matrix(assumptions.equilibrium(s, s.planes[0])),
            sympy.Matrix([D(1), A(1)]) / (A(1) + D(1)),
        ),
    )
    yield _item(
        "(3.5)",
        "0 = sum_i ((1 - n_i) (B + D beta_i) + n_i (A/beta_i + C) - beta_0^K ((1 - n_i) (A(1) + B(1)) + n_i "
        "(C(1) + D(1))))",
        _product_form,
    )
    yield _item("(3.6)", "0 = A/beta_i - B + C - D beta_i + beta_0^K (A(1) + B(1) - C(1) - D(1))", _quadratic)
    yield _item(
        "(3.7)",
        "beta_i = (F + x_i sqrt(F^2 + 4 A D)) / (2 D)",
        lambda s: (_own(s, equations.factor), (_f(b) + s.x[s.i] * sympy.sqrt(_square(b))) / (2 * D(b))),
    )
    yield _item(
        "(3.8)",
        "0 = sum_i (x_i sqrt(F^2 + 4 A D) + B + C - beta_0^K (A(1) + B(1) + C(1) + D(1)))",
        lambda s: (_own(s, equations.branch), s.x[s.i] * sympy.sqrt(_square(b)) + _right(b)),
    )
    yield _item(
        "Proof of Lemma 3.3",
        "the derivative of (3.8) at 1, with all x_i = 1, equals the right side of (2.2)",
        _slope_at_one,
        "it is twice the right side of (2.2); its sign, which the proof uses, is the same",
    )
    yield _item(
        "(4.1)",
        "eta sqrt(F^2 + 4 A D) = B + C - beta_0^K (A(1) + B(1) + C(1) + D(1))",
        lambda s: (residual(symmetric.equations_in_eta(s)[0]), eta * sympy.sqrt(_square(b)) - _right(b)),
    )
    yield _item(
        "(4.4)",
        "eta^2 (F^2 + 4 A D) = (B + C - beta_0^K (A(1) + B(1) + C(1) + D(1)))^2",
        lambda s: (residual(symmetric.equations_in_eta(s)[1]), eta**2 * _square(b) - _right(b) ** 2),
    )
    yield _item(
        "(4.6) and (4.7)",
        "f_2 is the product over eta and -eta of B (1 - eta) + C (1 + eta) - z^K ((A(1) + B(1)) (1 - eta) + "
        "(C(1) + D(1)) (1 + eta))",
        _factored,
    )
    yield _item(
        "(4.18), second line",
        "f_2(1) = A(1)^2 + 2 A(1) B(1) + B(1)^2 - eta^2 (A(1)^2 - 2 A(1) B(1) + D(1)^2)",
        partial(_at_one, line=2),
        "each B(1) should be D(1)",
    )
    yield _item(
        "(4.18), third line",
        "f_2(1) = (1 - eta^2) (A(1)^2 + D(1)^2) + 2 (1 + eta^2) A(1) D(1)",
        partial(_at_one, line=3),
    )
    yield _item(
        "(4.20)",
        "f_2'(1) = -4 A(1) (C'(1) - K (C(1) + D(1))) - 4 D(1) (B'(1) - K (A(1) + B(1)))",
        _slope_of_f2,
    )
