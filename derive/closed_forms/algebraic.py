"""The minimal polynomial of a closed form's value, by resultants."""

from __future__ import annotations

from collections.abc import Sequence

import mpmath
import sympy

from derive.closed_forms import evaluation
from derive.closed_forms.definitions import Block, Definition, Roots, Weights, unrolled
from derive.closed_forms.field import CONSTANT, Element, Field, Polynomial, solve
from derive.errors import PrecisionError, TooLargeError, UnsupportedError
from derive.progress import long_call
from derive.values import Expr

MOST_DEGREE = 64


def _written_out(expr: Expr, blocks: Sequence[Block], field: Field) -> Expr:
    """Return an expression in the named roots alone."""
    table: dict[Expr, Expr] = {}
    for block in blocks:
        for case in block.cases():
            if isinstance(block, Definition):
                table[block.name.xreplace(case)] = unrolled(block.value.xreplace(case)).xreplace(table)
            elif isinstance(block, Weights):
                unknowns = [name.xreplace(case) for name in block.unknowns]
                names = [*unknowns, CONSTANT]
                entries: list[dict[Expr | str, Element]] = [{} for _ in block.equations]
                for row, column, value in block.entries(case):
                    entries[row][names[column]] = field(value.xreplace(table))
                solution = solve(entries, unknowns, field)
                for name in unknowns:
                    table[name] = solution[name].as_expr()
    return unrolled(expr).xreplace(table)


def _relation(atom: Expr, blocks: Sequence[Block], field: Field) -> Polynomial:
    """Return a polynomial that vanishes at an atom, with the earlier roots of its equation divided out."""
    if atom is sympy.I or (atom.is_Pow and atom.exp.is_Rational):
        base, exponent = (sympy.S.NegativeOne, sympy.S.Half) if atom is sympy.I else atom.args
        return (field(atom) ** exponent.q - field(base)).top
    for block in (block for block in blocks if isinstance(block, Roots)):
        names = [block.name.xreplace(case) for case in block.cases()]
        if atom in names:
            earlier, z = names[: names.index(atom)], block.variable
            relation = field(block.residual.xreplace({z: atom})).top
            for other in earlier:
                gens = [
                    field(other).top if k == field.place(atom) else g for k, g in enumerate(field.ring.gens())
                ]
                relation = (relation - relation.compose(*gens)) / (field(atom) - field(other)).top
            return relation
    raise UnsupportedError(f"the value holds {atom}, which is not known to be algebraic")


def _vanishing_factor(polynomial: Polynomial, field: Field, known: evaluation.Values) -> Polynomial:
    """Return the one irreducible factor that is zero at the known values."""
    found = [f for f, _ in field.factors(polynomial)[1] if evaluation.cancels(field.expanded(f), known)]
    if len(found) != 1:
        raise PrecisionError("the value could not be told from its conjugates")
    return found[0]


def minimal_polynomial(expr: Expr, blocks: Sequence[Block], variable: Expr) -> Expr:
    """Eliminate the roots one at a time, each time keeping the factor that the value satisfies."""
    field, x = Field(), sympy.Dummy("x")
    too_high = TooLargeError(
        f"the minimal polynomial is out of reach (the limit for the degree is {MOST_DEGREE}); "
        f"evaluate gives the value to any number of digits"
    )
    if sum(len(block.cases()) for block in blocks if isinstance(block, Roots)) > 6:
        raise too_high
    try:
        polynomial = field(x - _written_out(expr, blocks, field)).top
        with mpmath.workdps(300):
            known = evaluation.named_values(blocks, {})
            known[x] = evaluation.number(expr, known)
            while atoms := [
                atom for k, atom in field.atoms.items() if polynomial.degrees()[k] > 0 and atom != x
            ]:
                # Last come the roots that others rest on: low indices, and inner radicals.
                atom = max(atoms, key=lambda a: (a.is_Indexed or a.is_Symbol, a.count_ops(), a.sort_key()))
                relation = _vanishing_factor(_relation(atom, blocks, field), field, known)
                place = field.place(atom)
                degree = relation.degrees()[place]
                if polynomial.degrees()[field.place(x)] * degree > 4 * MOST_DEGREE:
                    raise too_high
                field.charge(terms := int(len(polynomial) ** 2 * degree**3 * polynomial.degrees()[place]))
                with long_call("eliminating a root", terms, 64):
                    polynomial = _vanishing_factor(polynomial.resultant(relation, place), field, known)
    except (TooLargeError, ZeroDivisionError):
        raise too_high from None
    if not 0 < polynomial.degrees()[field.place(x)] <= MOST_DEGREE:
        raise too_high
    return sympy.Poly(field.expanded(polynomial).xreplace({x: variable}), variable).primitive()[1]
