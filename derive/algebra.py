"""Exact algebra for proofs: deciding that an expression with sums, products and powers is zero."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import sympy
from sympy.core.function import AppliedUndef
from sympy.polys.rings import PolyElement

from derive.values import Expr

# Beyond these sizes, multiplying out could take for ever.
_MOST_PLAIN_TERMS, _MOST_OTHER_TERMS, _HIGHEST_POWER = 40, 6, 30


def vanishes(expr: Expr | int) -> bool:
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


def cancels(expr: Expr | int) -> bool:
    """Say whether an expression is zero by the algebra of rational functions alone."""
    ((numerator, _),) = as_polynomials([expr])
    return not numerator


def as_polynomials(exprs: Iterable[Expr | int]) -> list[tuple[PolyElement, PolyElement]]:
    """Return each expression's numerator and denominator, as sparse polynomials of one ring.

    Whatever is not a sum, a product or a whole power counts as a variable of that ring.
    """
    written = (_written_out(_with_expanded_arguments(expr)) for expr in exprs)
    # Splitting a sum may leave plainer ones, which must be written out as their like are elsewhere.
    plain = _with_named_powers(sympy.Tuple(*(_written_out(_with_plain_sums(expr)) for expr in written)))
    fractions = [sympy.together(expr).as_numer_denom() for expr in _with_named_bases(plain)]
    generators = {g for pair in fractions for part in pair for g in _generators(part) if not g.is_Rational}
    ring = sympy.ring(sorted(generators, key=sympy.default_sort_key) or [sympy.Dummy()], sympy.QQ)[0]
    return [(ring.from_expr(top), ring.from_expr(bottom)) for top, bottom in fractions]


def _with_expanded_arguments(expr: Expr | int) -> Expr:
    """Multiply out the arguments of undefined functions, so that equal values of them are written alike."""
    return sympy.Add(expr).replace(
        lambda part: isinstance(part, AppliedUndef), lambda call: call.func(*map(sympy.expand_mul, call.args))
    )


def _with_named_bases(exprs: Expr) -> Expr:
    """Give a name to each sum that is raised to a high power, so that the power is never multiplied out."""
    names: dict[Expr, Expr] = {}

    def named(part: Expr) -> Expr:
        content, rest = sympy.expand(part).as_content_primitive()
        if not rest.is_Add:
            return part
        return content * names.setdefault(rest, sympy.Dummy(positive=rest.is_positive or None))

    def renamed(part: Expr) -> Expr:
        if part.is_Pow and part.exp.is_Integer and abs(part.exp) > _HIGHEST_POWER:
            top, bottom = sympy.together(part.base).as_numer_denom()
            return (named(top) / named(bottom)) ** part.exp
        return part.func(*map(renamed, part.args)) if _is_arithmetic(part) else part

    return renamed(exprs)


def _is_arithmetic(expr: Expr) -> bool:
    return isinstance(expr, sympy.Add | sympy.Mul | sympy.Tuple) or bool(expr.is_Pow and expr.exp.is_Integer)


def _written_out(expr: Expr) -> Expr:
    """Write out short sums and products, and give the indices of the others standard names."""

    def rewritten(total: Expr) -> Expr:
        *inner, (index, low, high) = total.limits
        body = rewritten(total.func(total.function, *inner)) if inner else total.function
        most = _MOST_OTHER_TERMS if body.has(sympy.Add) else _MOST_PLAIN_TERMS
        if (high - low).is_Integer and 0 <= high - low < most:
            terms = (_written_out(body.subs(index, low + step)) for step in range(high - low + 1))
            return sympy.Add(*terms) if isinstance(total, sympy.Sum) else sympy.Mul(*terms)
        depth = len({i for part in body.atoms(sympy.Sum, sympy.Product) for i in part.variables})
        standard = sympy.Symbol(f"index {depth}", integer=True)
        return total.func(body.subs(index, standard), (standard, low, high))

    return sympy.Add(expr).replace(lambda part: isinstance(part, sympy.Sum | sympy.Product), rewritten)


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
    if expr.is_Add or expr.is_Mul or isinstance(expr, sympy.Tuple):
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
        if _is_arithmetic(part):
            return part.func(*map(renamed, part.args))
        return table.get(part, part)

    return renamed(expr)
