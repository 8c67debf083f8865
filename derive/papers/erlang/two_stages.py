"""Section 6: E_k/E_2/c, equation (18). The roots of unity are signs, and every root is real."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.erlang import balance, combination, products
from derive.papers.erlang.products import Parametrised
from derive.papers.erlang.setting import PAPER, Setting, tried
from derive.proofs import equation, proved, residual
from derive.steps import Step
from derive.values import Expr


def signed(s: Setting, d: int) -> Parametrised:
    """Return Lemma 5 with x_-1 = 1, and x_i = -1 at l of the servers. Here d = gcd(k, 2)."""
    found, x, l = products.parametrised(s, sympy.Integer(d)), s.letters.indexed("x"), s.letters.index("l")
    table = {x[-1]: sympy.S.One, s.over_servers(x[s.i]): (s.c - l) - l}
    arrival, level, server = (factor.xreplace({x[-1]: sympy.S.One}) for factor in found.factors)
    sides = (side.xreplace(table) for side in found.equation.args)
    return Parametrised(found.unknown, (arrival, level, server), equation(*sides))


def _equation_step(s: Setting, d: int) -> Step:
    found, parity = signed(s, d), "odd" if d == 1 else "even"
    x, l = s.letters.indexed("x"), s.letters.index("l")

    def residuals() -> list[Expr]:
        in_signs = residual(found.equation).subs(l, s.over_servers((1 - x[s.i]) / 2))
        return products.solves_lemma_2(
            s, found._replace(equation=equation(in_signs, 0)), found.unknown ** (2 // d)
        )

    return Step(
        f"two_stages_{parity}_k",
        sympy.Tuple(*products.stated(s, found), found.equation),
        f"With r = 2 and k {parity}, d = {d} and the x_i are signs, l of them negative. Taking l = 0, ..., "
        "c and each time the root gamma between 0 and 1 gives every term with x_{-1} = 1.",
        f"{PAPER}, section 6" + ", (18)" * (d == 1),
        lambda: proved(residuals(), "these factors satisfy Lemma 2"),
    )


def _solution(s: Setting) -> tuple[Expr, Expr]:
    (p, n, _, _), l, m = balance.Notation.of(s), s.letters.index("l"), s.letters.index("m")
    last = s.letters.indexed("s")[1]
    # The coefficient of z**last in (1 + z)**(c - l) (1 - z)**l.
    term = (-1) ** m * sympy.binomial(l, m) * sympy.binomial(s.c - l, last - m)
    return (
        equation(sympy.binomial(s.c, last) * p(n), sympy.Sum(combination.aggregated_form(s, l), (l, 0, s.c))),
        equation(s.letters.function("C")(l, n), sympy.Sum(term, (m, 0, l))),
    )


def _solution_holds(s: Setting) -> Iterator[bool]:
    claim, coefficient = _solution(s)
    found, l, rows = signed(s, 2 - s.k % 2), s.letters.index("l"), []
    for negative in range(s.c + 1):
        fixed = found._replace(equation=equation(residual(found.equation).subs(l, negative), 0))
        roots = [z for z in products.roots_inside(s, fixed, {}) if z.real > 0 and abs(z.imag) < 1e-12]
        yield len(roots) == 1
        at_root = {
            found.unknown: max(roots, key=abs, default=0.5),
            s.letters.indexed("x"): lambda _: 1,
            s.i: 1,
        }
        rows.append([checks.value(factor, at_root) for factor in found.factors])

    def coefficients(label: int, vectors: Any) -> Any:
        last = np.sum(vectors[:, 2:] == 1, axis=1, keepdims=True)
        return checks.value(coefficient.rhs, {l: label, s.letters.indexed("s"): lambda _: last})

    known = combination.factors_of(s, np.array(rows), first=0) | {s.letters.function("C"): coefficients}
    yield combination.spans(s, claim, known, len(rows), first=0)


def steps(s: Setting) -> Iterator[Step]:
    """Yield the case r = 2, if the model has it or leaves r open."""
    if s.r.is_Integer and s.r != 2:
        return
    s = s.at(r=2)
    divisors = [2 - int(s.k) % 2] if s.k.is_Integer else [1, 2]
    yield from (_equation_step(s, d) for d in divisors)
    samples = [sample for sample in s.samples() if 2 - sample.k % 2 in divisors]
    yield Step(
        "two_stages_solution",
        sympy.Tuple(*_solution(s)),
        "So with r = 2 there are c + 1 real terms, with beta_1 taken for x_1 = 1. Here s_1 servers have one "
        "stage left.",
        f"{PAPER}, section 6",
        lambda: tried(samples, _solution_holds, "one set of weights gives the Markov chain's solution"),
    )
