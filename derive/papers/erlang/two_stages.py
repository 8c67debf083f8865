"""Section 6: E_k/E_2/c, equation (18). The roots of unity are signs, and every root is real."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from derive.papers.erlang import combination, products
from derive.papers.erlang.examples import ErlangExample, check
from derive.papers.erlang.products import Parametrised
from derive.papers.erlang.setting import PAPER, Setting
from derive.proofs import equation, established, residual
from derive.statements import UnreadableError, substituted
from derive.steps import Evidence, Step
from derive.values import Expr


def signed(s: Setting, d: int) -> Parametrised:
    """Return Lemma 5 with x_-1 = 1, and x_i = -1 at l of the servers. Here d = gcd(k, 2)."""
    found, x, l = products.parametrised(s, sympy.Integer(d)), s.letters.indexed("x"), s.letters.index("l")
    table = {x[-1]: sympy.S.One, s.over_servers(x[s.i]): (s.c - l) - l}
    arrival, level, server = (factor.xreplace({x[-1]: sympy.S.One}) for factor in found.factors)
    return Parametrised(found.unknown, (arrival, level, server), substituted(found.equation, table))


def _equation_step(s: Setting, d: int) -> Step:
    found, parity = signed(s, d), "odd" if d == 1 else "even"
    x, l = s.letters.indexed("x"), s.letters.index("l")

    def prove(statement: Expr) -> Evidence:
        factors = products.read_factors(s, statement[:3])
        exponents = products.exponents(s, factors, found.unknown, units=(1, 1, x[s.i]))
        in_signs = residual(statement[3]).subs(l, s.over_servers((1 - x[s.i]) / 2))
        return established(
            [
                not any(exponent.has(l) for exponent in exponents),
                products.is_the_condition(equation(in_signs, 0), products.left_of_the_balance(s, factors)),
            ],
            products.REDUCES,
        )

    return Step(
        f"two_stages_{parity}_k",
        sympy.Tuple(*products.stated(s, found), found.equation),
        f"With two service stages and an {parity} number of arrival stages, the roots of unity of the "
        "servers are signs. For each l = 0, ..., c, the root gamma between 0 and 1 gives one product form.",
        f"{PAPER}, section 6, (18)" if d == 1 else f"{PAPER}, section 6",
        prove,
        rests_on=["lemma_5"],
    )


def _solution(s: Setting) -> Expr:
    (p, n, _, _), l, m = s.notation, s.letters.index("l"), s.letters.index("m")
    last = s.letters.indexed("s")[1]
    # The coefficient of z**last in (1 + z)**(c - l) (1 - z)**l.
    term = (-1) ** m * sympy.binomial(l, m) * sympy.binomial(s.c - l, last - m)
    return sympy.Tuple(
        equation(sympy.binomial(s.c, last) * p(n), sympy.Sum(combination.aggregated_form(s, l), (l, 0, s.c))),
        equation(s.letters.function("C")(l, n), sympy.Sum(term, (m, 0, l))),
    )


@lru_cache(maxsize=16)
def _letters(example: ErlangExample) -> dict[Expr, Any]:
    """Return the values of the letters, with the one root between 0 and 1 for each l."""
    s, c = example.setting, example.c
    found, l, rows = signed(s, 2 - example.k % 2), s.letters.index("l"), []
    for negative in range(c + 1):
        fixed = found._replace(equation=equation(residual(found.equation).subs(l, negative), 0))
        roots = [z for z in products.roots_inside(example, fixed, {}) if z.real > 0 and abs(z.imag) < 1e-12]
        if len(roots) != 1:
            raise UnreadableError(f"{example.description} has {len(roots)} such roots for l = {negative}")
        rows.append(products.factors_at(example, found, roots[0], dict.fromkeys(range(1, c + 1), 1 + 0j)))
    signs = np.array([[1] * (c - negative) + [-1] * negative for negative in range(c + 1)], complex)
    return combination.aggregated(example, np.array(rows), signs, first=0)


def _solution_holds(example: ErlangExample, statement: Expr) -> bool:
    labels = {example.setting.letters.index("l"): range(example.c + 1)}
    return example.holds(statement, _letters(example), labels)


def steps(s: Setting) -> Iterator[Step]:
    """Yield the case r = 2, if the model has it or leaves r open."""
    if s.r.is_Integer and s.r != 2:
        return
    conditions = () if s.r.is_Integer else (equation(s.r, 2),)
    s = s.at(r=2)
    equations = [_equation_step(s, d) for d in ([2 - int(s.k) % 2] if s.k.is_Integer else [1, 2])]
    yield from (replace(step, conditions=conditions) for step in equations)
    yield Step(
        "two_stages_solution",
        _solution(s),
        "With two service stages there are c + 1 real product forms, in which the first server has the "
        "sign 1.",
        f"{PAPER}, section 6",
        check(s, _solution, _solution_holds, "one set of weights gives the Markov chain's solution"),
        rests_on=["theorem_1", *(step.name for step in equations)],
        conditions=conditions,
    )
