"""Linear recurrences: derive one from a matrix, unroll it, check a closed form, evaluate it.

Everywhere here, a float is the decimal that was typed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import TypeAlias, TypeVar

import mpmath
import sympy

from derive import values
from derive.errors import InputError, PrecisionError, UnsupportedError
from derive.global_precision import ThreadSafe, thread_safe
from derive.indices import free_index
from derive.values import Expr, Value, exact_complex

MOST_DIGITS = 20_000
_Key = TypeVar("_Key")
_Number: TypeAlias = mpmath.mpf | mpmath.mpc


@dataclass(frozen=True)
class Recurrence(ThreadSafe):
    """The sequence with ``term(index) = rule`` after its initial terms.

    Attributes:
        term: The SymPy function that names the sequence.
        index: The symbol in which the rule is written.
        rule: An expression that is linear in the terms before ``term(index)``.
        initial: The first terms.
        start: The index of the first term.

    Example:
        >>> y, n = sympy.Function("y"), sympy.Symbol("n", integer=True)
        >>> decay = Recurrence(y, n, 1.1 * y(n - 1) - 0.1 * y(n - 2), (1, 0.1))
        >>> decay.unroll(3)
        {0: 1, 1: 1/10, 2: 1/100, 3: 1/1000}
        >>> print(decay.evaluate(30))
        1.0e-30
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
        return dict(enumerate(sympy.Tuple(*self.initial), self.start))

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
        """Return the exact terms, by index.

        Args:
            last: The last index.
            tidy: The function that simplifies each new term.

        Raises:
            InputError: ``last`` is before the start, or the rule needs a term that is not an earlier one.
            UnsupportedError: The rule is not linear.
        """
        terms = self._known()
        for n in self._indices(last):
            row, rest = self._row(n)
            terms[n] = tidy(sympy.Add(rest, *(factor * terms[place] for place, factor in row.items())))
        return {n: term for n, term in terms.items() if n <= last}

    def residuals(self, closed_form: Callable[[Expr], Expr]) -> list[Expr]:
        """Return the base cases and the induction step of a proof. If all are zero, the closed form is right.

        Args:
            closed_form: The function from an index, which may be a symbol, to the claimed term.
        """

        def claimed(n: Expr) -> Expr:
            return exact_complex(closed_form(n), "the closed form")

        base = [claimed(sympy.Integer(n)).doit() - value for n, value in self._known().items()]
        step = claimed(self.index) - self.rule.replace(self.term, claimed)
        return [*base, peel(step, self.index)]

    def evaluate(self, n: int, params: Mapping[Expr, Value] | None = None, digits: int = 15) -> _Number:
        """Return a term as an mpmath number.

        A bound on the rounding error is carried along, and the precision is raised until it is small. So a
        minimal solution, which plain forward recursion loses to the dominant ones, comes out right.

        Args:
            n: The index of the term.
            params: A value for each symbol other than the index.
            digits: The number of correct digits.

        Raises:
            InputError: A symbol has no value, a coefficient is infinite, or the sequence has no such term.
            UnsupportedError: The rule is not linear.
            PrecisionError: The term or a coefficient cannot be told from zero.
        """
        table = {s: exact_complex(v, str(s)) for s, v in (params or {}).items()}
        initial = tuple(value.subs(table) for value in self._known().values())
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


def _run(rows: Mapping[int, tuple[Mapping[int, Expr], Expr]], digits: int) -> tuple[_Number, mpmath.mpf]:
    """Return the last term and a bound on its error."""

    def number(value: Expr) -> _Number:
        if value.has(sympy.nan, sympy.zoo, sympy.oo):
            raise InputError("a coefficient of the recurrence is not finite at these values")
        try:
            return mpmath.mpmathify(value.evalf(digits, strict=True, maxn=MOST_DIGITS))
        except sympy.core.evalf.PrecisionExhausted:
            if values.is_zero(value):
                return mpmath.mpf(0)
            raise PrecisionError(f"the coefficient {value} cannot be told from zero") from None

    unit = mpmath.mpf(10) ** (2 - digits)
    terms: dict[int, _Number] = {}
    errors: dict[int, mpmath.mpf] = {}
    for n, (row, rest) in rows.items():
        factors = {place: number(factor) for place, factor in row.items()}
        parts = [number(rest), *(factor * terms[place] for place, factor in factors.items())]
        terms[n] = mpmath.fsum(parts)
        inherited = mpmath.fsum(abs(factor) * errors[place] for place, factor in factors.items())
        errors[n] = inherited + unit * mpmath.fsum(parts, absolute=True)
    return terms[max(rows)], errors[max(rows)]


@thread_safe
def peel(expr: Expr, index: Expr) -> Expr:
    """Split the last terms off sums and products, until all of them have the same upper limit.

    In an induction step, the sums and products that remain then cancel.

    Args:
        expr: An expression with sums or products whose upper limits are ``index`` plus an integer.
        index: The symbol of the induction.

    Example:
        >>> i, n = sympy.symbols("i n", integer=True)
        >>> peel(sympy.Sum(i**2, (i, 1, n)) - sympy.Sum(i**2, (i, 1, n - 1)), n)
        n**2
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


@thread_safe
def expansion(
    entry: Callable[[Expr | int, Expr | int], Value],
    n: Expr | int,
    minor: Callable[[Expr | int], Expr | int],
    columns: Iterable[Expr | int],
) -> Expr:
    """Expand the determinant of a matrix that is zero above its superdiagonal along its last row.

    Striking out that row and column ``j`` leaves the leading minor of order ``j - 1`` and a triangular block.

    Args:
        entry: The function from a row and a column, both counted from 1, to their entry.
        n: The order of the matrix, which may be a symbol.
        minor: The function from an order to the leading minor of that order.
        columns: The columns in which the last row is not zero.

    Example:
        >>> y, n = sympy.Function("y"), sympy.Symbol("n", integer=True)
        >>> expansion(lambda i, j: 2 if i == j else 1, n, y, [n, n - 1])
        -y(n - 2) + 2*y(n - 1)
    """

    def exact_entry(i: Expr | int, j: Expr | int) -> Expr:
        return exact_complex(entry(i, j), "an entry")

    def triangle(j: Expr | int) -> Expr:
        if isinstance(n - j, int | sympy.Integer):
            return sympy.Mul(*(-exact_entry(j + step, j + step + 1) for step in range(n - j)))
        row = sympy.Dummy(integer=True)
        i = free_index("i", n, entry(row, row + 1))
        return sympy.Product(-exact_entry(i, i + 1), (i, j, n - 1))

    return sympy.Add(*(exact_entry(n, j) * triangle(j) * minor(j - 1) for j in columns))


@thread_safe
def minors(matrix: Expr, tidy: Callable[[Expr], Expr] = sympy.expand) -> list[Expr]:
    """Return the leading minors of a Hessenberg matrix, from order 0 to its determinant.

    Args:
        matrix: A SymPy matrix that is zero above its superdiagonal, or below its subdiagonal.
        tidy: The function that simplifies each minor.

    Raises:
        InputError: The matrix is not square, or not of that shape.

    Example:
        >>> minors(sympy.Matrix([[2, 1, 0], [1, 2, 1], [0, 1, 2]]))
        [1, 2, 3, 4]
    """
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


def _at(entries: Mapping[_Key, Value], place: object, otherwise: Value) -> Value:
    """Return the entry at a place, which may be written in symbols."""
    return next((value for key, value in entries.items() if key == place), otherwise)


@dataclass(frozen=True)
class Banded(ThreadSafe):
    """Banded matrices of every order, each the top left corner of the next. Rows and columns count from 1.

    Attributes:
        index: The symbol for the number of a row.
        bands: ``bands[d]`` is the entry in row ``index`` and column ``index + d``.
        first_column: What is added to the first entry of row ``index``.
        corner: Single entries near the top, by row and column, that replace those of the bands.

    Example:
        >>> y, n = sympy.Function("y"), sympy.Symbol("n", integer=True)
        >>> Banded(n, {-1: 1, 0: 2, 1: 1}).determinants(y).equation
        Eq(y(n), -y(n - 2) + 2*y(n - 1))
    """

    index: Expr
    bands: Mapping[int, Value]
    first_column: Value = 0
    corner: Mapping[tuple[int, int], Value] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bands", _exact_entries(self.bands))
        object.__setattr__(self, "first_column", exact_complex(self.first_column, "first_column"))
        object.__setattr__(self, "corner", _exact_entries(self.corner))

    def entry(self, i: Expr | int, j: Expr | int) -> Expr:
        """Return the entry in row ``i`` and column ``j``. A symbolic row is taken to lie below the corner."""
        general = sympy.Add(_at(self.bands, j - i, 0), self.first_column if j == 1 else 0)
        return sympy.Add(_at(self.corner, (i, j), general.subs(self.index, i)))

    def matrix(self, order: int) -> Expr:
        """Return the matrix with ``order`` rows and columns."""
        return sympy.ImmutableMatrix(order, order, lambda i, j: self.entry(i + 1, j + 1))

    def determinants(self, term: Expr) -> Recurrence:
        """Return the ``Recurrence`` for the determinants of the orders 0, 1, 2, ...

        Args:
            term: The SymPy function that names the determinants.

        Raises:
            UnsupportedError: There are two or more bands on both sides and they are not constant, or a full
                first column comes with a corner or with two bands above the diagonal.
        """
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
        """Return the determinant of order ``index`` in terms of the leading minors.

        Args:
            term: The SymPy function that names the leading minors.
            changes: ``changes[a, b]`` replaces the entry in row ``index + a`` and column ``index + b``,
                where a or b is 0.

        Raises:
            UnsupportedError: There are two or more bands on both sides of the diagonal.
        """
        n, changes = self.index, _exact_entries(changes or {})
        flip = max(self.bands) > 1
        if flip and min(self.bands) < -1:
            raise UnsupportedError("the last row gives a recurrence only for a Hessenberg matrix")

        def entry(i: Expr | int, j: Expr | int) -> Value:
            i, j = (j, i) if flip else (i, j)
            return _at(changes, (i - n, j - n), self.entry(i, j))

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
