"""Values of a closed form and of the names that it defines, in the balls of ``derive.balls``.

Arithmetic and linear systems are enclosed with proof. The radius of a named root rests on a test at four
points around it, and that of an integral on the estimate of the quadrature.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TypeAlias

import mpmath
import sympy
from flint import acb, arb

from derive import values
from derive.balls import as_function, ball
from derive.closed_forms.definitions import (
    Block,
    Definition,
    Roots,
    Weights,
    refuse_endless,
    statements_of,
    unrolled,
)
from derive.closed_forms.export import runtime
from derive.errors import PrecisionError, ProductFormError
from derive.global_precision import working_bits
from derive.text.bounded import substitute
from derive.values import Expr

Number: TypeAlias = mpmath.mpf | mpmath.mpc
Values: TypeAlias = dict[Expr, Number]

_DOUBLINGS, _DOUBLINGS_WITH_INTEGRALS = 8, 3
_MOST_FAILED_SEARCHES = 3


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Set the precision of both python-flint and mpmath for a while."""
    with working_bits(bits), mpmath.workprec(bits):
        yield


def midpoint(x: acb) -> Number:
    """Return the midpoint of a ball, which is real if the ball is."""
    if not x.is_finite():
        raise ZeroDivisionError("a formula has no finite value")
    return mpmath.mpf(x.real.mid()) if x.imag.is_zero() else mpmath.mpc(x.real.mid(), x.imag.mid())


def _as_acb(x: runtime.Ball) -> acb:
    error = arb(0, arb(x.rad))
    return acb(arb(x.mid.real) + error, arb(x.mid.imag) + (error if isinstance(x.mid, mpmath.mpc) else 0))


def _as_disc(x: acb) -> runtime.Ball:
    return runtime.Ball(mid := midpoint(x), mpmath.mpf(x.rad()) + mpmath.eps * abs(mid))


def _on_discs(f: Callable[[acb], acb]) -> Callable[[runtime.Ball], runtime.Ball]:
    """Return a function of python-flint's balls as one that the routines of ``runtime`` can call."""
    return lambda z: _as_disc(f(_as_acb(z)))


def _integral(f: Callable[[acb], acb], first: acb, last: acb | None) -> acb:
    end = mpmath.inf if last is None else midpoint(last)
    return _as_acb(runtime.integral_of(_on_discs(f), midpoint(first), end))


def enclosure(expr: Expr, known: Mapping[Expr, acb]) -> acb:
    """Return a ball around an expression that may hold integrals. Call it inside ``precision``."""
    return ball(expr, known, _integral)


def number(expr: Expr, known: Mapping[Expr, Number]) -> Number:
    """Return the value of an expression at mpmath's precision, with no bound on its error.

    Raises:
        ZeroDivisionError: The value is not finite.
        UnsupportedError: A name has no value, or a function is unknown.
    """
    with working_bits(mpmath.mp.prec + 10):
        balls = {name: _as_acb(runtime.Ball(value)) for name, value in known.items()}
        return midpoint(enclosure(expr, balls))


def cancels(total: Expr, known: Mapping[Expr, Number]) -> bool:
    """Say whether the terms of a sum cancel to half of mpmath's digits, so that it seems to be zero."""
    terms = [number(term, known) for term in sympy.Add.make_args(total)]
    return bool(abs(mpmath.fsum(terms)) <= mpmath.sqrt(mpmath.eps) * mpmath.fsum(terms, absolute=True))


def _last_factor(block: Definition) -> Expr | None:
    """If a name is a product up to its own index, return the factor that it has more than the one before."""
    product = block.value
    if block.over is None or not isinstance(product, sympy.Product) or len(product.limits) > 1:
        return None
    (i, first, last), j = product.limits[0], block.over.index_symbol
    return product.function.xreplace({i: j}) if last == j and not (product.function + first).has(j) else None


def enclosures(
    blocks: Sequence[Block], table: Mapping[Expr, Expr], starts: Values | None = None
) -> dict[Expr, acb]:
    """Return balls for the symbols in ``table``, and for all that the blocks define from them.

    Call it inside ``precision``. The search for roots begins at ``starts``, and leaves its results there.

    Raises:
        ArithmeticError: The roots or the weights could not be enclosed at this precision.
    """
    refuse_endless(blocks)
    known = {symbol: ball(value) for symbol, value in table.items()}
    starts = {} if starts is None else starts

    def value(expr: Expr) -> acb:
        return enclosure(expr, known)

    for block in blocks:
        cases = block.cases(dict(table))
        if isinstance(block, Roots):
            names = [block.name.xreplace(case) for case in cases]
            roots = runtime.enclosed_roots(
                _on_discs(as_function(block.residual, block.variable, known, _integral)),
                _as_disc(value(block.disc[0])),
                _as_disc(value(block.disc[1])),
                len(cases),
                [midpoint(value(z)) for z in block.excluded],
                block.entire,
                [starts[name] for name in names if name in starts],
            )
            known.update(zip(names, map(_as_acb, roots), strict=True))
            starts.update(zip(names, (root.mid for root in roots), strict=True))
        elif isinstance(block, Definition):
            before = None
            for case in cases:
                if before is not None and (factor := _last_factor(block)) is not None:
                    before *= value(factor.xreplace(case))
                else:
                    before = value(block.value.xreplace(case))
                known[block.name.xreplace(case)] = before
        elif isinstance(block, Weights):
            for case in cases:
                entries = [(row, column, value(x)) for row, column, x in block.entries(case)]
                weights = runtime.solve_linear(len(block.unknowns), entries, acb.abs_lower)
                known.update(zip((name.xreplace(case) for name in block.unknowns), weights, strict=True))
    return known


def named_values(blocks: Sequence[Block], table: Mapping[Expr, Expr]) -> Values:
    """Return the midpoints of ``enclosures``, found with twice the bits of mpmath's precision."""
    with precision(2 * mpmath.mp.prec):
        return {name: midpoint(x) for name, x in enclosures(blocks, table).items()}


def _with_cases_decided(expr: Expr, table: Mapping[Expr, Expr]) -> Expr:
    """Decide the comparisons that hold only symbols of the table. Balls could not show a tie."""
    decided = {
        test: test.func(values.sign(substitute(test.lhs - test.rhs, table)), 0)
        for test in expr.atoms(sympy.core.relational.Relational)
        if test.free_symbols <= set(table) and not test.has(sympy.Sum)
    }
    return expr.xreplace(decided)


def value_to_digits(
    expr: Expr, blocks: Sequence[Block], table: Mapping[Expr, Expr], digits: int
) -> mpmath.mpf:
    """Return the real value of an expression, doubling the precision until its ball shows ``digits`` digits.

    Raises:
        PrecisionError: No precision within the limit does so. The message says what stood in the way.
    """
    if (expr := _with_cases_decided(expr, table)).has(sympy.nan):
        raise PrecisionError("none of its cases holds here")
    lengths = (r.q.bit_length() for x in table.values() for r in x.atoms(sympy.Rational))
    wanted = math.ceil((digits + 2) * math.log2(10))
    first = wanted + 30 + 2 * max(lengths, default=0)
    integrals = statements_of(blocks, expr).has(sympy.Integral)
    starts: Values = {}
    failed_searches = 0
    for doubling in range(_DOUBLINGS_WITH_INTEGRALS if integrals else _DOUBLINGS):
        with precision(first << doubling):
            try:
                found = enclosure(expr, enclosures(blocks, table, starts))
            except ArithmeticError as error:
                found = acb("nan")
                failed_searches += isinstance(error, runtime.RootsNotFound)
            if found.is_zero() or (found.real.rel_accuracy_bits() >= wanted and found.imag.contains(0)):
                with mpmath.workdps(digits + 3):
                    return mpmath.mpf(found.real.mid())
        if failed_searches == _MOST_FAILED_SEARCHES:
            break
    if not found.is_finite():
        raise PrecisionError("it has no value here, perhaps since two roots coincide")
    with suppress(ProductFormError):
        if not blocks and not integrals and values.is_zero(unrolled(substitute(expr, table))):
            return mpmath.mpf(0)
    raise PrecisionError(f"its terms cancel here beyond {first << doubling:,} bits")
