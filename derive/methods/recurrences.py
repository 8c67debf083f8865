"""Linear recurrences: derive one from a matrix, unroll it, check a closed form, evaluate it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, TypeVar

import mpmath
import sympy

from derive import values
from derive.errors import InputError, PrecisionError, UnsupportedError
from derive.indices import free_index
from derive.values import Expr, Value, exact_complex

MOST_DIGITS = 20_000
_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Recurrence:
    """The sequence with ``term(index) = rule``, which starts with ``initial`` at the index ``start``.

    ``term`` is a SymPy function, and ``rule`` is linear in the terms before ``term(index)``.
    """

    term: Expr
    index: Expr
    rule: Expr
    initial: tuple[Value, ...]
    start: int = 0

    def __post_init__(self) -> None:
        initial = values.entries(self.initial, "initial", may_be_empty=True)
        object.__setattr__(self, "initial", tuple(exact_complex(v, "an initial term") for v in initial))
        object.__setattr__(self, "rule", exact_complex(self.rule, "the rule"))

    @property
    def equation(self) -> Expr:
        """The rule as an equation. It holds from the index ``start + len(initial)`` on."""
        return sympy.Eq(self.term(self.index), self.rule, evaluate=False)

    @property
    def conditions(self) -> tuple[Expr, ...]:
        """The initial terms as equations."""
        return tuple(sympy.Eq(self.term(n), v, evaluate=False) for n, v in self._known().items())

    def _known(self) -> dict[int, Expr]:
        return dict(enumerate(self.initial, self.start))

    def _indices(self, last: int) -> range:
        if last < self.start:
            raise InputError(f"the sequence starts at {self.start}, so it has no term {last}")
        return range(self.start + len(self.initial), last + 1)

    def _row(self, n: int) -> tuple[dict[int, Expr], Expr]:
        """Return the rule at ``n``: the coefficient of each earlier term, and the rest."""
        rule = self.rule.subs(self.index, n).doit()
        names = {term: sympy.Dummy() for term in rule.atoms(self.term)}
        rule = rule.xreplace(names)
        row = {}
        for term, name in names.items():
            place = term.args[0]
            if not (place.is_Integer and self.start <= place < n):
                raise InputError(f"{self.term(n)} needs {term}, which is not among the terms before it")
            row[int(place)] = rule.diff(name)
            if row[int(place)].has(*names.values()):
                raise UnsupportedError(f"the rule for {self.term(self.index)} is not linear: {self.rule}")
        return row, rule.xreplace(dict.fromkeys(names.values(), sympy.S.Zero))

    def unroll(self, last: int, tidy: Callable[[Expr], Expr] = sympy.expand) -> dict[int, Expr]:
        """Return the exact terms up to the index ``last``, by index."""
        terms = self._known()
        for n in self._indices(last):
            row, rest = self._row(n)
            terms[n] = tidy(sympy.Add(rest, *(factor * terms[place] for place, factor in row.items())))
        return {n: term for n, term in terms.items() if n <= last}

    def residuals(self, closed_form: Callable[[Expr], Expr]) -> list[Expr]:
        """Return the base cases and the induction step. If all vanish, the closed form is proved."""

        def claimed(n: Expr) -> Expr:
            return exact_complex(closed_form(n), "the closed form")

        base = [claimed(sympy.Integer(n)).doit() - value for n, value in self._known().items()]
        step = claimed(self.index) - self.rule.replace(self.term, claimed)
        return [*base, peel(step, self.index)]

    def evaluate(self, n: int, params: Mapping[Expr, Value] | None = None, digits: int = 15) -> Any:
        """Return term ``n`` as an mpmath number with ``digits`` correct digits, or raise.

        A bound on the rounding error is carried along, and the precision is raised until it is small.
        So a solution that others outgrow, which plain forward recursion loses, comes out right.
        """
        table = {s: exact_complex(v, str(s)) for s, v in (params or {}).items()}
        initial = tuple(value.subs(table) for value in self.initial)
        given = Recurrence(self.term, self.index, self.rule.subs(table), initial, self.start)
        if missing := sympy.Tuple(given.rule, *initial).free_symbols - {self.index}:
            raise InputError(f"the recurrence needs a value for {', '.join(sorted(map(str, missing)))}")
        rows: dict[int, tuple[dict[int, Expr], Expr]] = {
            place: ({}, value) for place, value in given._known().items() if place <= n
        }
        rows |= {place: given._row(place) for place in given._indices(n)}
        working = digits + 10
        while working <= MOST_DIGITS:
            with mpmath.workdps(working):
                value, error = _run(rows, working)
                if error <= abs(value) * mpmath.mpf(10) ** -(digits + 1):
                    return value
            # No precision tells zero from a tiny number, but exact arithmetic may.
            if working > 1000 and values.is_zero(given.unroll(n)[n]):
                return mpmath.mpf(0)
            working *= 4
        raise PrecisionError(f"{self.term(n)} cannot be told from zero with {MOST_DIGITS:,} digits")


def _run(rows: Mapping[int, tuple[Mapping[int, Expr], Expr]], digits: int) -> tuple[Any, Any]:
    """Return the last term and a bound on its error."""

    def number(value: Expr) -> Any:
        if value.has(sympy.nan, sympy.zoo, sympy.oo):
            raise InputError("a coefficient of the recurrence is not finite at these values")
        try:
            return mpmath.mpmathify(value.evalf(digits, strict=True, maxn=MOST_DIGITS))
        except sympy.core.evalf.PrecisionExhausted:
            if values.is_zero(value):
                return mpmath.mpf(0)
            raise PrecisionError(f"the coefficient {value} cannot be told from zero") from None

    unit = mpmath.mpf(10) ** (2 - digits)
    terms: dict[int, Any] = {}
    errors: dict[int, Any] = {}
    for n, (row, rest) in rows.items():
        factors = {place: number(factor) for place, factor in row.items()}
        parts = [number(rest), *(factor * terms[place] for place, factor in factors.items())]
        terms[n] = mpmath.fsum(parts)
        inherited = mpmath.fsum(abs(factor) * errors[place] for place, factor in factors.items())
        errors[n] = inherited + unit * mpmath.fsum(parts, absolute=True)
    return terms[max(rows)], errors[max(rows)]


def peel(expr: Expr, index: Expr) -> Expr:
    """Take the last terms off sums and products up to ``index + i``, until all end at the same place.

    What is left of them cancels in an induction step.
    """
    kinds = (sympy.Sum, sympy.Product)

    def excess(part: Expr) -> Expr:
        return part.limits[-1][2] - index

    def matches(part: Expr) -> bool:
        return isinstance(part, kinds) and len(part.limits) == 1 and bool(excess(part).is_Integer)

    def shortened(part: Expr) -> Expr:
        i, low, high = part.limits[0]
        join = sympy.Add if isinstance(part, sympy.Sum) else sympy.Mul
        return join(part.func(part.function, (i, low, high - 1)), part.function.subs(i, high))

    while len(ends := {excess(part) for part in expr.find(matches)}) > 1:
        expr = expr.xreplace({p: shortened(p) for p in expr.find(matches) if excess(p) == max(ends)})
    return expr


def expansion(
    entry: Callable[[Expr, Expr], Expr], n: Expr, minor: Callable[[Expr], Expr], columns: Iterable[Expr]
) -> Expr:
    """Expand a determinant of order ``n`` along its last row, which is zero outside ``columns``.

    The matrix is zero above its superdiagonal, rows and columns count from 1, and ``minor(j)`` is its
    leading minor of order ``j``. Striking out column ``j`` leaves ``minor(j - 1)`` and a triangle.
    """

    def exact_entry(i: Expr, j: Expr) -> Expr:
        return exact_complex(entry(i, j), "an entry")

    def triangle(j: Expr) -> Expr:
        if isinstance(n - j, int | sympy.Integer):
            return sympy.Mul(*(-exact_entry(j + step, j + step + 1) for step in range(n - j)))
        row = sympy.Dummy(integer=True)
        i = free_index("i", n, entry(row, row + 1))
        return sympy.Product(-exact_entry(i, i + 1), (i, j, n - 1))

    return sympy.Add(*(exact_entry(n, j) * triangle(j) * minor(j - 1) for j in columns))


def minors(matrix: Expr, tidy: Callable[[Expr], Expr] = sympy.expand) -> list[Expr]:
    """Return the leading minors of an upper or lower Hessenberg matrix, from order 0 to its determinant."""
    if not matrix.is_square or not (matrix.is_lower_hessenberg or matrix.is_upper_hessenberg):
        raise InputError(
            "the matrix must be square, and zero above its superdiagonal or below its subdiagonal"
        )
    matrix = matrix.applyfunc(lambda entry: exact_complex(entry, "an entry"))
    lower = matrix if matrix.is_lower_hessenberg else matrix.T
    found = [sympy.S.One]
    for n in range(1, lower.rows + 1):
        columns = [j for j in range(1, n + 1) if lower[n - 1, j - 1] != 0]
        found.append(tidy(expansion(lambda i, j: lower[i - 1, j - 1], n, found.__getitem__, columns)))
    return found


def _exact_entries(entries: Mapping[_Key, Value]) -> dict[_Key, Expr]:
    return {key: exact_complex(value, "an entry") for key, value in entries.items()}


@dataclass(frozen=True)
class Banded:
    """Matrices of every order, each the top left corner of the next. Rows and columns count from 1.

    ``bands[d]`` is the entry in row ``index`` and column ``index + d``. ``first_column`` is added to the
    first entry of row ``index``, and ``corner`` replaces single entries near the top.
    """

    index: Expr
    bands: Mapping[int, Value]
    first_column: Value = 0
    corner: Mapping[tuple[int, int], Value] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bands", _exact_entries(self.bands))
        object.__setattr__(self, "first_column", exact_complex(self.first_column, "first_column"))
        object.__setattr__(self, "corner", _exact_entries(self.corner))

    def entry(self, i: Expr, j: Expr) -> Expr:
        """Return an entry. A symbolic row is taken to lie below the corner."""
        general = sympy.Add(self.bands.get(j - i, 0), self.first_column if j == 1 else 0)
        return sympy.Add(self.corner.get((i, j), general.subs(self.index, i)))

    def matrix(self, order: int) -> Expr:
        """Return the matrix of one order."""
        return sympy.ImmutableMatrix(order, order, lambda i, j: self.entry(i + 1, j + 1))

    def determinants(self, term: Expr) -> Recurrence:
        """Return the recurrence for the determinants, which the function ``term`` names."""
        below, above = max(0, -min(self.bands)), max(0, max(self.bands))
        if self.first_column != 0 and (above > 1 or self.corner):
            raise UnsupportedError("a full first column needs one band above the diagonal, and no corner")
        if min(below, above) > 1:
            rule, order = self._wide_rule(term, below, above)
        else:
            rule, order = self.last_row(term), max(below, above) + 1
            if min(below, above) == 0:
                order = 1
        known = order + max((max(place) for place in self.corner), default=0)
        initial = [sympy.expand(self.matrix(n).det(method="berkowitz")) for n in range(known)]
        # The rule may take over sooner than the corner suggests.
        while len(initial) > order:
            shorter = Recurrence(term, self.index, rule, tuple(initial[:-1]))
            if shorter.unroll(len(initial) - 1)[len(initial) - 1] != initial[-1]:
                break
            initial.pop()
        return Recurrence(term, self.index, rule, tuple(initial))

    def last_row(self, term: Expr, changes: Mapping[tuple[int, int], Value] | None = None) -> Expr:
        """Return the determinant of order ``index`` in terms of the leading minors ``term``.

        ``changes[a, b]`` replaces the entry in row ``index + a`` and column ``index + b``, where a or b is 0.
        """
        n, changes = self.index, _exact_entries(changes or {})
        flip = max(self.bands) > 1
        if flip and min(self.bands) < -1:
            raise UnsupportedError("the last row gives a recurrence only for a Hessenberg matrix")

        def entry(i: Expr, j: Expr) -> Expr:
            i, j = (j, i) if flip else (i, j)
            return changes.get((i - n, j - n), self.entry(i, j))

        reach = max(map(abs, [*self.bands, *(a - b for a, b in changes)]))
        columns = [n - d for d in range(reach + 1)] + ([1] if self.first_column != 0 else [])
        return expansion(entry, n, lambda j: term(j) if j != 0 else 1, columns)

    def _wide_rule(self, term: Expr, below: int, above: int) -> tuple[Expr, int]:
        """Derive the rule for constant bands, from the transfer matrix of Laplace's expansion.

        Its states are the sets of columns near the diagonal that the rows so far have used.
        """
        if sympy.Tuple(*self.bands.values()).has(self.index):
            raise UnsupportedError("with two or more bands on both sides, the bands must be constant")
        states = list(map(frozenset, combinations(range(-below, above), below)))
        transfer = sympy.zeros(len(states))
        for place, used in enumerate(states):
            for d, value in self.bands.items():
                if d not in used and -below in used | {d}:
                    after = frozenset(column - 1 for column in used | {d} if column > -below)
                    transfer[place, states.index(after)] = (-1) ** sum(c > d for c in used) * value
        _, *factors = transfer.charpoly(sympy.Dummy()).all_coeffs()
        rule = -sympy.Add(*(sympy.factor(f) * term(self.index - lag) for lag, f in enumerate(factors, 1)))
        return rule, len(states)
