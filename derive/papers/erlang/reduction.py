"""Section 3: what the balance equations ask of a product of powers. Lemmas 1 and 2, equations (4)-(8)."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.papers.erlang import balance
from derive.papers.erlang.setting import PAPER, Setting
from derive.proofs import cancelled, defined, equation, residual
from derive.statements import on_sides
from derive.steps import Evidence, Step
from derive.values import Expr


def product_form(s: Setting, *label: Expr | int) -> Expr:
    """Return the product of powers, with a label on its factors if one is given."""
    beta, n = s.letters.indexed("beta"), s.letters.indexed("n")
    servers = s.product_over_servers(beta[(s.i, *label)] ** n[s.i])
    return beta[(-1, *label)] ** n[-1] * beta[(0, *label)] ** n[0] * servers


def inserted(s: Setting, expr: Expr) -> Expr:
    """Put the product for p and divide by it: a shift by e_i leaves the factor beta_i."""
    (p, n, _, _), beta = s.notation, s.letters.indexed("beta")

    def ratio(state: Expr) -> Expr:
        shift = sympy.expand(state - n)
        return sympy.Mul(*(beta[unit.indices] ** shift.coeff(unit) for unit in shift.atoms(sympy.Indexed)))

    return expr.replace(p, ratio)


def lemma_1(s: Setting) -> Expr:
    """Return (4) and (5)."""
    return on_sides(balance.equations(s)[:2], lambda side: inserted(s, side))


def _prove_lemma_1(s: Setting, statement: Expr) -> Evidence:
    """Write the product as the exponential of the state, with e_i standing for the logarithm of beta_i."""
    (p, n, e, _), beta = s.notation, s.letters.indexed("beta")
    log = sympy.IndexedBase(sympy.Dummy())

    def difference(before: Expr, after: Expr) -> Expr:
        left = s.whole(residual(before).replace(p, lambda state: sympy.exp(state - n)) - residual(after))
        logs = {x: log[x.indices] for x in left.atoms(sympy.Indexed) if x.base in (e, beta)}
        left = left.xreplace({x: log if x.base == e else sympy.exp(log) for x, log in logs.items()})
        return sympy.powsimp(left, deep=True).replace(sympy.exp, lambda power: sympy.exp(sympy.expand(power)))

    pairs = zip(balance.equations(s)[:2], statement, strict=True)
    return cancelled((difference(*pair) for pair in pairs), "inserting the product leaves these equations")


def lemma_2(s: Setting) -> Expr:
    """Return (6), (7) and (8), in which no server is in its first stage, or server j alone."""
    nu, j = s.notation.nu, s.j if s.c != 1 else 1
    first = nu[s.i if s.c != 1 else 1]

    def nobody(side: Expr) -> Expr:
        return side.replace(sympy.Sum, lambda term, _: s.over_servers(term.subs(first, 0))).subs(first, 0)

    four, five = lemma_1(s)
    change = four.rhs.replace(sympy.Sum, lambda term, _: term).diff(first).subs(s.i, j)
    six = equation(four.lhs, nobody(four.rhs))
    return sympy.Tuple(six, equation(six.lhs, six.rhs + change), equation(five.lhs, nobody(five.rhs)))


def _prove_lemma_2(s: Setting, statement: Expr) -> Evidence:
    (four, five), (six, seven, eight) = map(residual, lemma_1(s)), map(residual, statement)
    # Any i that is left in the difference is renamed first, or the sum over the servers would capture it.
    change = (seven - six).xreplace({s.i: sympy.Dummy(integer=True)}).subs(s.j, s.i)
    switched = s.over_servers(s.notation.nu[s.i] * change)
    return cancelled(
        [four - six - switched, five - eight - switched],
        "the balance of the product in any state is a linear combination of these",
    )


def _level_factor(difference: Expr, level: Expr) -> Expr:
    """Solve ``a + b * level**n = 0`` for ``level``."""
    constant, rest = sympy.expand_mul(difference).as_independent(level, as_Add=True)
    factor, power = rest.as_coeff_exponent(level)
    return sympy.powsimp(-constant / factor) ** (1 / power)


def steps(s: Setting) -> Iterator[Step]:
    """Yield Lemmas 1 and 2, and the powers that all factors share."""
    choices = "" if s.r == 1 else " The result must hold whichever stages of service are under way."
    first = "no server in its first stage, or server j alone"
    if s.c == 1:
        first = "the server in a later stage, and then in its first"
    alike = "" if 1 in (s.r, s.c) else " So the factors of the servers differ only by roots of unity."
    yield Step(
        "lemma_1",
        lemma_1(s),
        "Put a product of powers into the balance equations of the states in which jobs wait, and divide "
        f"by it.{choices}",
        f"{PAPER}, Lemma 1, (4) and (5)",
        lambda statement: _prove_lemma_1(s, statement),
        rests_on=["balance_equations"],
    )
    six, seven, eight = basic = lemma_2(s)
    yield Step(
        "lemma_2",
        basic,
        f"A product of powers balances every state in which jobs wait if it balances those with {first}.",
        f"{PAPER}, Lemma 2, (6)-(8)",
        lambda statement: _prove_lemma_2(s, statement),
        rests_on=["lemma_1"],
    )
    level = s.letters.indexed("beta")[0]
    differences = [residual(other) - residual(six) for other in (seven, eight)]
    yield Step(
        "common_power",
        sympy.Tuple(*(equation(level, _level_factor(difference, level)) for difference in differences)),
        "Subtract the equations that a product of powers must satisfy from one another. This ties its "
        f"factors together.{alike}",
        f"{PAPER}, before (9) and (10)",
        lambda statement: cancelled(
            (d.subs(level, defined(power, level)) for d, power in zip(differences, statement, strict=True)),
            "both differences vanish",
        ),
        rests_on=["lemma_2"],
    )
