"""Markovian arrival processes, whose gaps may be correlated and whose jobs may come in batches."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Self, TypeAlias

import sympy

from derive import values
from derive.errors import InputError
from derive.laws.base import Typeset
from derive.pickles import Call, Reduction, by_public_name
from derive.processes.components import Chain, Move, reached
from derive.record import replaced
from derive.values import Expr, Value

Rows: TypeAlias = tuple[tuple[Expr, ...], ...]
GivenMatrix: TypeAlias = Iterable[Iterable[Value]]


class MarkovianArrivals(Typeset, ABC):
    """Arrivals that come with the moves of a finite Markov chain. Its states, the phases, count from 0."""

    @property
    @abstractmethod
    def matrices(self) -> tuple[Rows, ...]:
        """D0, D1, ...: the rates of the moves that bring 0, 1, ... jobs. Their sum is a generator."""

    @property
    def phases(self) -> Expr:
        """The number of phases."""
        return sympy.Integer(len(self.matrices[0]))

    @cached_property
    def chain(self) -> Chain:
        """The moves, each with the number of jobs that it brings as its jump."""
        moves = (
            Move(i, j, rate, jobs)
            for jobs, matrix in enumerate(self.matrices)
            for i, row in enumerate(matrix)
            for j, rate in enumerate(row)
            if rate != 0 and (jobs or i != j)
        )
        return Chain(len(self.matrices[0]), tuple(moves))

    def _require_irreducible(self, name: str) -> None:
        """Refuse a chain in which some phase does not lead to some other."""
        phases = set(range(self.chain.size))
        links = [(move.source, move.target) for move in self.chain.moves]
        missed = [(0, j) for j in phases - reached([0], links)]
        missed += [(i, 0) for i in phases - reached([0], [(j, i) for i, j in links])]
        if missed:
            source, target = min(missed)
            raise InputError(
                f"{name} must be irreducible, but phase {target} is never reached from phase {source}: "
                f"keep one class of phases that all lead to each other"
            )


class MAP(MarkovianArrivals):
    """A Markovian arrival process, with batches if there is a ``D2``.

    Args:
        D0: The rates of the moves that bring no job, as a list of rows or a matrix. Its diagonal makes
            each row of ``D0 + D1 + ...`` sum to 0; with floats, rounding is allowed for.
        D1: The rates of the moves that bring one job.
        *more: ``D2, D3, ...``, for the moves that bring 2, 3, ... jobs.

    Raises:
        InputError: The sizes differ, a rate is negative, a row does not sum to 0, no job ever arrives,
            or some phase does not lead to some other.

    Example:
        >>> from derive import Exponential, Queue
        >>> Queue(MAP([[-3, 1], [0, -1]], [[1.5, 0.5], [0.25, 0.75]]), Exponential(2)).load
        4/7
    """

    positional: ClassVar[int] = sys.maxsize

    def __init__(self, D0: GivenMatrix, D1: GivenMatrix, *more: GivenMatrix) -> None:
        names = [f"D{jobs}" for jobs in range(2 + len(more))]
        given = [_square(matrix, name) for matrix, name in zip((D0, D1, *more), names, strict=True)]
        for matrix, name in zip(given, names, strict=True):
            if len(matrix) != len(given[0]):
                raise InputError(
                    f"the matrices of a MAP must have one size, but D0 has {len(given[0])} rows "
                    f"and {name} has {len(matrix)}"
                )
        matrices = _summing_to_generator(given, names)
        while len(matrices) > 1 and all(rate == 0 for row in matrices[-1] for rate in row):
            matrices.pop()
        if len(matrices) == 1:
            raise InputError(f"no job ever arrives, since every rate in {' and '.join(names[1:])} is 0")
        self._store(**dict(zip(names, matrices, strict=False)))
        self._require_irreducible(" + ".join(names))

    @property
    def matrices(self) -> tuple[Rows, ...]:
        return tuple(self._arguments.values())

    def __reduce__(self) -> Reduction:
        return Call(by_public_name(type(self)), *self.matrices).__reduce__()

    def _replace(self, table: Mapping[Expr, Expr]) -> Self:
        return type(self)(*replaced(self.matrices, table)) if table.keys() & set(self.symbols) else self


class MMPP(MarkovianArrivals):
    """A Markov-modulated Poisson process: Poisson arrivals whose rate follows a Markov chain.

    Args:
        rates: The arrival rate in each phase. Some may be 0.
        generator: The generator of the chain of phases, as a list of rows or a matrix.

    Raises:
        InputError: The sizes differ, a rate is negative, a row does not sum to 0, no job ever arrives,
            or some phase does not lead to some other.

    Example:
        >>> from derive import Exponential, Queue
        >>> Queue(MMPP([3, 0.5], [[-1, 1], [0.5, -0.5]]), Exponential(2)).arrival_rate
        4/3
    """

    positional: ClassVar[int] = 2
    rates: tuple[Expr, ...]
    generator: Rows

    def __init__(self, rates: Iterable[Value], generator: GivenMatrix) -> None:
        rates = tuple(
            values.nonnegative(rate, f"rates[{j}]") for j, rate in enumerate(values.entries(rates, "rates"))
        )
        (rows,) = _summing_to_generator([_square(generator, "generator")], ["generator"])
        values.same_length(rates=rates, generator=rows)
        if all(rate == 0 for rate in rates):
            raise InputError("no job ever arrives, since all the rates are 0")
        self._store(rates=rates, generator=rows)
        self._require_irreducible("generator")

    @cached_property
    def matrices(self) -> tuple[Rows, ...]:
        arriving = sympy.diag(*self.rates)
        both = (sympy.Matrix(self.generator) - arriving, arriving)
        return tuple(tuple(map(tuple, matrix.tolist())) for matrix in both)


def _square(matrix: GivenMatrix, name: str) -> list[tuple[Value, ...]]:
    rows = values.rows(matrix, name)
    if any(len(row) != len(rows) for row in rows):
        raise InputError(
            f"{name} must be a square matrix, but its rows have the lengths {[len(row) for row in rows]}"
        )
    return rows


def _summing_to_generator(given: Sequence[Sequence[tuple[Value, ...]]], names: Sequence[str]) -> list[Rows]:
    """Check matrices of rates whose sum is a generator, so that the diagonal of the first is no rate.

    That diagonal is made exactly minus the sum of the rates in its row, if it is so up to rounding.
    """
    matrices = [
        [
            tuple(
                (values.exact if (k, i) == (0, j) else values.nonnegative)(entry, f"{name}[{i}][{j}]")
                for j, entry in enumerate(row)
            )
            for i, row in enumerate(matrix)
        ]
        for k, (matrix, name) in enumerate(zip(given, names, strict=True))
    ]
    for i, row in enumerate(matrices[0]):
        out = sympy.Add(*row[:i], *row[i + 1 :], *(rate for matrix in matrices[1:] for rate in matrix[i]))
        total = row[i] + out
        slack = out * values.rounding(entry for matrix in given for entry in matrix[i])
        if not (
            values.is_zero(total) or (total.is_number and out.is_number and values.is_within(total, slack))
        ):
            raise InputError(
                f"row {i} of {' + '.join(names)} must sum to 0, but sums to {values.show(total)}: "
                f"{names[0]}[{i}][{i}] must be {values.show(-out)}, minus the sum of the rates in that row"
            )
        matrices[0][i] = (*row[:i], -out, *row[i + 1 :])
    return list(map(tuple, matrices))
