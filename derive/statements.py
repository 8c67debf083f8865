"""Reading another version of a step's statement: its letters, its shape, and whether it says the same."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import sympy
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.core.relational import Relational
from sympy.polys.rings import PolyElement

from derive.algebra import as_polynomials, cancels
from derive.errors import InputError
from derive.values import Expr

_INEQUALITIES = (sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge)
_HIGHEST_DEGREE = 100


class UnreadableError(Exception):
    """A proof or check cannot use this statement. The step reports ``failed``, with the message."""


def as_statement(given: object) -> Expr:
    """Return a SymPy object, with a list or tuple as a ``Tuple``. Text is refused, and never evaluated."""
    if isinstance(given, list | tuple):
        return sympy.Tuple(*map(as_statement, given))
    if isinstance(given, bool):
        return sympy.true if given else sympy.false
    if not isinstance(given, sympy.Basic):
        raise InputError(
            "a statement is a SymPy relation, such as Eq(left, right), or a tuple of them; "
            f"not {type(given).__name__}"
        )
    return given


class AsWritten:
    """Stands for a statement in a pickle. SymPy's own pickles turn a relation like 0 < 1/3 into True."""

    def __init__(self, statement: Expr) -> None:
        self._statement = statement

    def __reduce__(self) -> tuple[object, ...]:
        statement = self._statement
        if isinstance(statement, Relational):
            return partial(statement.func, evaluate=False), statement.args
        if isinstance(statement, sympy.Tuple):
            return sympy.Tuple, tuple(map(AsWritten, statement))
        return operator.getitem, ((statement,), 0)


def relations(statement: Expr) -> Iterator[Expr]:
    """Yield the relations of a statement in order. An equation between matrices gives one for each entry."""
    if isinstance(statement, sympy.Tuple | sympy.And):
        for part in statement.args:
            yield from relations(part)
    elif isinstance(statement, sympy.Eq) and statement.lhs.is_Matrix:
        if getattr(statement.rhs, "shape", None) != statement.lhs.shape:
            raise UnreadableError("the two sides of an equation have different shapes")
        for left, right in zip(*(side.as_explicit() for side in statement.args), strict=True):
            yield sympy.Eq(left, right, evaluate=False)
    else:
        yield statement


def lines_of(statement: Expr) -> list[Expr]:
    """Return the relations of a statement as they are shown, with an equation between matrices as one."""
    return list(statement) if isinstance(statement, sympy.Tuple) else [statement]


def statement_of(lines: Iterable[Expr]) -> Expr:
    """Return a ``Tuple`` of relations, or the relation itself if there is only one."""
    first, *others = lines
    return sympy.Tuple(first, *others) if others else first


def on_sides(statement: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Change both sides of each relation, and leave the relations unevaluated. An expression is one side."""
    if isinstance(statement, sympy.Tuple):
        return sympy.Tuple(*(on_sides(part, change) for part in statement))
    if isinstance(statement, Relational):
        return statement.func(*map(change, statement.args), evaluate=False)
    return change(statement)


def substituted(statement: Expr, table: Mapping[Expr, Expr]) -> Expr:
    """Substitute for expressions and for undefined functions, in the sides of each relation."""

    def change(side: Expr) -> Expr:
        side = side.xreplace(table)
        for old, new in table.items():
            if isinstance(old, UndefinedFunction):
                side = side.replace(old, new)
        return side

    return on_sides(statement, change)


def read(given: Expr, shown: Expr) -> Expr:
    """Return ``given`` in the letters and the shape of ``shown``, or raise ``UnreadableError``.

    A relation that is a rearrangement of its counterpart in ``shown`` is replaced by that counterpart.
    Any other is kept, for the step's proof to decide.
    """
    if given == shown:
        return shown
    letters = {(_kind(letter), _name(letter)): letter for letter in _letters(shown, bound=True)}
    return _read(given, shown, letters, set(_letters(shown, bound=True)))


def _read(given: Expr, shown: Expr, letters: dict[tuple[str, str], Expr], own: set[Expr]) -> Expr:
    if given == shown:
        return shown
    if isinstance(given, sympy.Tuple) and len(given) == 1 and not isinstance(shown, sympy.Tuple):
        return _read(given[0], shown, letters, own)
    if isinstance(shown, sympy.Tuple | sympy.And):
        parts = given.args if isinstance(given, sympy.Tuple | sympy.And) else (given,)
        if len(parts) != len(shown.args):
            raise UnreadableError(f"the step has {len(shown.args)} relations, and this has {len(parts)}")
        return shown.func(*(_read(a, b, letters, own) for a, b in zip(parts, shown.args, strict=True)))
    if not isinstance(shown, Relational):
        return _in_letters(given, letters, own)
    _require_same_kind(given, shown)
    relation = on_sides(given, lambda side: _in_letters(side, letters, own))
    if same(relation, shown):
        return shown
    if any(_says_nothing(a, b) for a, b in _pairs(relation, shown) if a != b):
        raise UnreadableError(f"the two sides of {relation} are the same, so it says nothing")
    if isinstance(relation, sympy.Eq):
        swapped = relation.rhs == shown.lhs or relation.lhs == shown.rhs
    else:
        swapped = isinstance(relation, sympy.Lt | sympy.Le) != isinstance(shown, sympy.Lt | sympy.Le)
    return _swapped(relation) if swapped else relation


def _swapped(relation: Expr) -> Expr:
    mirror = {sympy.Lt: sympy.Gt, sympy.Le: sympy.Ge, sympy.Gt: sympy.Lt, sympy.Ge: sympy.Le}
    return mirror.get(relation.func, relation.func)(relation.rhs, relation.lhs, evaluate=False)


def _require_same_kind(given: Expr, shown: Expr) -> None:
    if given in (sympy.true, sympy.false):
        raise UnreadableError(f"this is just {given}; write the relation with evaluate=False")
    if isinstance(shown, _INEQUALITIES):
        if not isinstance(given, _INEQUALITIES):
            raise UnreadableError(f"the step has an inequality where this has {given}")
    elif given.func != shown.func:
        raise UnreadableError(f"the step has an equation where this has {given}")
    shapes = [[side.shape if side.is_Matrix else None for side in x.args] for x in (given, shown)]
    if shapes[0] != shapes[1]:
        raise UnreadableError(f"the sides of {given} have other shapes than the step's")


def _pairs(given: Expr, shown: Expr) -> list[tuple[Expr, Expr]]:
    return list(zip(relations(given), relations(shown), strict=True))


def _kind(letter: Expr) -> str:
    if isinstance(letter, sympy.IndexedBase):
        return "indexed"
    return "symbol" if isinstance(letter, sympy.Symbol) else "function"


def _name(letter: Expr) -> str:
    return str(letter.name)


def _letters(expr: Expr, *, bound: bool) -> Iterator[Expr]:
    """Yield the symbols, indexed symbols and undefined functions; with ``bound``, indices of sums too."""
    if isinstance(expr, sympy.Symbol | sympy.IndexedBase):
        yield expr
        return
    if isinstance(expr, AppliedUndef):
        yield expr.func
    hidden = () if bound else getattr(expr, "bound_symbols", ())
    for part in expr.args:
        yield from (letter for letter in _letters(part, bound=bound) if letter not in hidden)


def _in_letters(expr: Expr, letters: dict[tuple[str, str], Expr], own: set[Expr]) -> Expr:
    """Put the step's letters for those of the same name, and fractions for decimals."""
    if expr.has(sympy.nan, sympy.zoo):
        raise UnreadableError(f"{expr} is undefined")
    if unknown := {_name(a) for a in _letters(expr, bound=False) if (_kind(a), _name(a)) not in letters}:
        known = ", ".join(sorted({name for _, name in letters}))
        raise UnreadableError(f"the step has no letter {', '.join(sorted(unknown))}; its letters are {known}")
    table = {a: a if a in own else letters.get((_kind(a), _name(a)), a) for a in _letters(expr, bound=True)}
    functions = {a: b for a, b in table.items() if _kind(a) == "function"}
    others = {a: b for a, b in table.items() if a not in functions}
    others |= {number: sympy.Rational(str(number)) for number in expr.atoms(sympy.Float)}
    if any(a != b or a.is_Float for a, b in others.items()):
        expr = expr.xreplace(others)
    for a, b in functions.items():
        if a != b:
            expr = expr.replace(a, b)
    return expr


def _difference(relation: Expr) -> Expr:
    if isinstance(relation, _INEQUALITIES):
        return relation.gts - relation.lts
    return relation.lhs - relation.rhs


def _says_nothing(given: Expr, shown: Expr) -> bool:
    """Say whether the sides of a relation are alike, or cancel where those of the step's relation do not."""
    return bool(given.lhs == given.rhs) or (cancels(_difference(given)) and not cancels(_difference(shown)))


def same(given: Expr, shown: Expr) -> bool:
    """Say whether two statements differ only by moving terms, multiplying out, or multiplying through."""
    if given == shown:
        return True
    first, second = list(relations(given)), list(relations(shown))
    return len(first) == len(second) and all(map(_same_relation, first, second))


def _same_relation(given: Expr, shown: Expr) -> bool:
    if given == shown:
        return True
    if isinstance(given, sympy.Ne) and isinstance(shown, sympy.Ne):
        first, second = (sympy.Eq(*relation.args, evaluate=False) for relation in (given, shown))
        return _same_relation(first, second) and _same_relation(second, first)
    strict, weak = (sympy.Lt, sympy.Gt), (sympy.Le, sympy.Ge)
    if not any(isinstance(given, kind) and isinstance(shown, kind) for kind in (sympy.Eq, strict, weak)):
        return False
    if (finite := _finite_part(shown)) is not None:
        return bool(_finite_part(given) == finite)
    (top, bottom), (shown_top, shown_bottom) = as_polynomials([_difference(given), _difference(shown)])
    if not top or not shown_top:
        # The step states an identity between rational functions, so only its own sides say the same.
        sides = [(given.lhs - shown.lhs, given.rhs - shown.rhs)]
        if isinstance(shown, sympy.Eq):
            sides.append((given.lhs - shown.rhs, given.rhs - shown.lhs))
        elif given.func != shown.func:
            sides = [(given.lhs - shown.rhs, given.rhs - shown.lhs)]
        return any(not any(part for part, _ in as_polynomials(pair)) for pair in sides)
    if not isinstance(shown, sympy.Eq):
        above, below = (top * shown_bottom).cancel(bottom * shown_top)
        return bool(sympy.factor(above.as_expr() / below.as_expr()).is_positive)
    common, gained, lost = _cofactors(top, shown_top)
    if common.is_ground or not bottom.rem(common):
        return False
    # An equation may gain a power of a letter, but it may lose only a factor that cannot be zero.
    if not gained.is_term:
        gained = gained.cancel(shown_bottom)[0]
    factors = sympy.Mul.make_args(sympy.factor_terms(gained.as_expr()))
    return _is_nonzero(lost.as_expr()) and all(_is_nonzero(f) or _is_power_of_a_letter(f) for f in factors)


def _finite_part(relation: Expr) -> Expr | None:
    """Return x if a relation says that a x + b is below infinity, for numbers a > 0 and b."""
    if (
        not isinstance(relation, sympy.Lt | sympy.Gt)
        or relation.gts != sympy.oo
        or relation.lts.has(sympy.oo)
    ):
        return None
    return relation.lts.as_coeff_Add()[1].as_content_primitive()[1]


def _cofactors(first: PolyElement, second: PolyElement) -> tuple[PolyElement, PolyElement, PolyElement]:
    """Return a common factor of two polynomials, and what is left of each.

    It is their greatest common divisor, unless their degrees are too high to find that.
    """
    ring = first.ring
    monomials = [ring({tuple(map(min, zip(*part, strict=True))): 1}) for part in (first, second)]
    rest, other = first.quo(monomials[0]), second.quo(monomials[1])
    if not rest.is_ground and rest.monic() == other.monic():
        shared = ring({tuple(map(min, monomials[0].LM, monomials[1].LM)): 1})
        return rest * shared, monomials[0].quo(shared), monomials[1].quo(shared)
    if max(*first.degrees(), *second.degrees()) > _HIGHEST_DEGREE:
        return ring.one, first, second
    common, gained, lost = first.cofactors(second)
    return common, gained, lost


def _is_nonzero(expr: Expr) -> bool:
    return expr.is_zero is False


def _is_power_of_a_letter(expr: Expr) -> bool:
    """Say whether this is a power of a letter other than an index, which may well be zero."""
    base = expr.as_base_exp()[0]
    return isinstance(base, sympy.Symbol | sympy.Indexed | AppliedUndef) and not base.is_integer
