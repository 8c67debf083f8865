"""The three ways in which a step is known. Each function runs the work and reports what came of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable

import sympy

from derive.steps import Evidence, Status
from derive.values import Expr

_MOST_PROVED = 4


def vanishes(expr: Expr) -> bool:
    """Say whether SymPy reduces an expression, or every entry of a matrix, to zero."""
    if isinstance(expr, sympy.MatrixBase):
        return all(vanishes(entry) for entry in expr)
    if expr == 0:
        return True
    expr = _with_plain_sums(sympy.Add(expr))
    numerator, _ = sympy.together(_with_named_powers(expr)).as_numer_denom()
    generators = [part for part in _generators(numerator) if not part.is_Rational]
    if not generators:
        return bool(numerator == 0)
    # Sparse polynomials multiply out far faster than expressions do.
    if not sympy.ring(generators, sympy.QQ)[0].from_expr(numerator):
        return True
    if all(part.is_Symbol or part.is_Rational for part in _generators(expr)):
        return False
    return any(reduced() == 0 for reduced in (numerator.expand, expr.expand, expr.simplify))


def _with_plain_sums(expr: Expr) -> Expr:
    """Split finite sums into their terms and finite products into their factors, so that like ones cancel."""

    def split(total: Expr) -> Expr:
        indices = total.variables
        parts = (
            term.as_independent(*indices, as_Add=False)
            for term in sympy.Add.make_args(sympy.expand(total.function))
        )
        plain = ((factor, sympy.Sum(rest, *total.limits)) for factor, rest in parts)
        return sympy.Add(*(factor * (rest.doit() if rest.function == 1 else rest) for factor, rest in plain))

    def factored(product: Expr) -> Expr:
        powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(product.function))
        pairs = ((base, n) if n.is_Integer else (base**n, 1) for base, n in powers)
        return sympy.Mul(*(sympy.Product(base, *product.limits) ** n for base, n in pairs))

    expr = expr.replace(lambda part: isinstance(part, sympy.Product) and not part.has(sympy.oo), factored)
    return expr.replace(lambda part: isinstance(part, sympy.Sum) and not part.has(sympy.oo), split)


def _generators(expr: Expr) -> set[Expr]:
    """Return what ``expr`` is a rational function of."""
    if expr.is_Add or expr.is_Mul:
        return set().union(*map(_generators, expr.args))
    return _generators(expr.base) if expr.is_Pow and expr.exp.is_Integer else {expr}


def _with_named_powers(expr: Expr) -> Expr:
    """Write ``b**(2*k - 1)`` as ``B**2 / b``. SymPy will not, since ``b`` might be zero."""
    names: defaultdict[tuple[Expr, Expr], Expr] = defaultdict(sympy.Dummy)

    def split(base: Expr, exponent: Expr) -> Expr:
        terms = (term.as_coeff_Mul() for term in sympy.Add.make_args(sympy.expand(exponent)))
        return sympy.Mul(*(part(base, count, rest) for count, rest in terms))

    def part(base: Expr, count: Expr, rest: Expr) -> Expr:
        whole = count.is_Integer and rest != 1
        return names[base, rest] ** count if whole else base ** (count * rest)

    powers = (part for part in _generators(expr) if part.is_Pow and not part.exp.is_number and part.base != 0)
    table = {power: split(*power.args) for power in powers}

    def renamed(part: Expr) -> Expr:
        # Only at the top: inside a sum, one name could not stand for a power that varies with the index.
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return part.func(*map(renamed, part.args))
        return table.get(part, part)

    return renamed(expr)


def equation(left: Expr, right: Expr) -> Expr:
    """Return an equation that SymPy leaves as it is written."""
    return sympy.Eq(left, right, evaluate=False)


def residual(statement: Expr) -> Expr:
    """Return the left side of an equation minus the right."""
    return statement.lhs - statement.rhs


def proved(residuals: Iterable[Expr], what: str) -> Evidence:
    """Reduce residuals that stand for the whole statement, in all its generality, to zero."""
    return _outcome("proved", [vanishes(expr) for expr in residuals], what)


def checked(outcomes: Iterable[bool], where: str) -> Evidence:
    """Run particular cases of a statement. ``where`` gives the orders, points and digits."""
    return _outcome("checked", list(outcomes), where)


def in_the_roots(letter: str, order: Expr, residuals: Callable[[int], Iterable[Expr]], what: str) -> Evidence:
    """Prove an identity in ``order`` roots if that is a small number, and else check each small order."""
    if order.is_Integer and order <= _MOST_PROVED:
        return proved(residuals(int(order)), f"{what}, with symbols for the roots")
    cases = (vanishes(expr) for small in range(1, _MOST_PROVED + 1) for expr in residuals(small))
    return checked(
        cases, f"{what}, exactly and with symbols for the roots, for {letter} up to {_MOST_PROVED}"
    )


def cited(theorem: str) -> Evidence:
    """Rest on a theorem from the literature, named with its source."""
    return Evidence("cited", theorem)


def _outcome(status: Status, outcomes: list[bool], detail: str) -> Evidence:
    if outcomes and all(outcomes):
        return Evidence(status, detail)
    return Evidence("failed", f"{detail}: {sum(map(bool, outcomes))} of {len(outcomes)} hold")


def rests_on(*lemmas: Evidence) -> list[int]:
    """Return what vanishes if the lemmas of a proof were proved."""
    return [int(lemma.status != "proved") for lemma in lemmas]


def positive(certificate: Expr) -> Expr:
    """Return what vanishes if SymPy can tell from its symbols' signs that an expression is positive."""
    return sympy.sign(certificate) - 1
