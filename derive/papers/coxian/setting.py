"""The transitions of one model in the paper's letters."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import sympy

from derive.errors import UnsupportedError
from derive.laws.phase_type import PhaseLaw
from derive.models.queue import Queue
from derive.papers.coxian import phases
from derive.papers.letters import Letters
from derive.papers.wording import all_busy
from derive.processes.components import Move
from derive.values import Expr

PAPER = "Bertsimas (1987)"

_MOST_PHASES, _MOST_IN_ALL, _MOST_MOVES = 4, 6, 20


class SymbolicMove(NamedTuple):
    """The general term of a sum over moves, whose phases are indices."""

    source: Expr
    target: Expr
    rate: Expr
    jump: int


class Role(NamedTuple):
    """The names of the letters for the arrival process, or for the servers.

    ``jump`` is the change in the number of jobs when a time ends, and ``letter`` is the index of a phase.
    ``moves`` and ``restarts`` name the matrices of rates without and with that change. ``parameters`` name
    the rates, the exit chances and the starting chances.
    """

    jump: int
    letter: str
    moves: str
    restarts: str
    parameters: tuple[str, str, str]


ARRIVAL = Role(jump=1, letter="l", moves="T", restarts="T^+", parameters=("lambda", "p", "alpha"))
SERVICE = Role(jump=-1, letter="j", moves="S", restarts="S^-", parameters=("mu", "q", "beta"))


@dataclass(frozen=True)
class Side:
    """The phases of the arrival process, or those of all kinds of server in a row, numbered from 1.

    A few phases are *written out*, move by move. For more, sums run over matrices of rates.
    """

    role: Role
    laws: tuple[PhaseLaw, ...]
    written_out: bool
    letters: Letters

    @classmethod
    def of(cls, role: Role, laws: Iterable[PhaseLaw], naming: phases.Naming, letters: Letters) -> Side:
        """Return the phases of these laws. If they are few, each rate and chance gets a letter."""
        side = cls(role, tuple(laws), False, letters)
        short = all(
            law.phases.is_Integer
            and law.phases <= _MOST_PHASES
            and (law.phases == 2 or all(move.source < move.target for move in law.steps))
            for law in side.laws
        )
        if not short or side.size > _MOST_IN_ALL or len(side.moves) > _MOST_MOVES:
            naming.adopt(side.laws[0], role.parameters)
            return side
        named: list[PhaseLaw] = []
        for law in side.laws:
            named.append(naming.law(law, role.parameters, sum(int(before.phases) for before in named)))
        return cls(role, tuple(named), True, letters)

    @property
    def size(self) -> Expr:
        """The number of phases."""
        return sympy.Add(*(law.phases for law in self.laws))

    @property
    def index(self) -> Expr:
        """The letter for any one phase."""
        return self.letters.index(self.role.letter)

    @property
    def labels(self) -> list[Expr]:
        """The number of each phase if they are written out, and otherwise one index that stands for all."""
        return list(map(sympy.Integer, range(1, self.size + 1))) if self.written_out else [self.index]

    def limits(self, size: Expr) -> dict[Expr, tuple[Expr, Expr]]:
        """Return what ``with_limits`` needs to let the sums over these phases end at ``size``."""
        if self.written_out:
            return {}
        return dict.fromkeys((self.index, self.letters.index(f"{self.role.letter}'")), (self.size, size))

    @cached_property
    def moves(self) -> list[Move]:
        """Every move between the phases. The numbers of phases must not be symbols."""
        offsets = accumulate((int(law.phases) for law in self.laws), initial=1)
        return [
            move._replace(source=move.source + offset, target=move.target + offset)
            for law, offset in zip(self.laws, offsets, strict=False)
            for move in law.renewal(self.role.jump).moves
        ]

    def out(self, phase: Expr | int) -> Expr:
        """Return the total rate out of a phase."""
        if not self.written_out:
            return self.letters.indexed(self.role.parameters[0])[phase]
        return sympy.expand(sum(move.rate for move in self.moves if move.source == phase))

    def over_phases(self, term: Callable[[Expr], Expr]) -> Expr:
        """Return the sum of a term over the phases."""
        if self.written_out:
            return sympy.Add(*map(term, self.labels))
        return sympy.Sum(term(self.index), (self.index, 1, self.size))

    def over_moves(
        self,
        term: Callable[[Move | SymbolicMove], Expr],
        source: Expr | None = None,
        target: Expr | None = None,
    ) -> Expr:
        """Return the sum of a term over all moves, or over those from or to one phase."""
        if self.written_out:
            return sympy.Add(
                *(term(m) for m in self.moves if source in (None, m.source) and target in (None, m.target))
            )
        other = self.letters.index(f"{self.role.letter}'")
        a = source if source is not None else self.index if target is None else other
        b = target if target is not None else other
        limits = [(i, 1, self.size) for i, given in ((b, target), (a, source)) if given is None]
        kinds = ((self.role.moves, 0), (self.role.restarts, self.role.jump))
        terms = (term(SymbolicMove(a, b, self.letters.indexed(name)[a, b], jump)) for name, jump in kinds)
        return sympy.Add(*(sympy.Sum(entry, *limits) for entry in terms if entry != 0))

    def matrix(self, w: Expr) -> Expr:
        """Return M(w), with one block for each law."""
        blocks = (law.renewal(self.role.jump).matrix(w) for law in self.laws)
        return (
            sympy.diag(*blocks)
            .applyfunc(lambda entry: min(entry, entry.expand(), key=sympy.count_ops))
            .as_immutable()
        )

    def known(self) -> dict[Expr, Any]:
        """Return the values of the letters for the matrices of rates. The laws must have no symbols."""
        rates = np.zeros((2, self.size + 1, self.size + 1))
        for move in self.moves:
            rates[abs(move.jump), move.source, move.target] += float(move.rate)
        indexed = self.letters.indexed
        return {
            indexed(self.role.moves): lambda a, b: rates[0, a, b],
            indexed(self.role.restarts): lambda a, b: rates[1, a, b],
            indexed(self.role.parameters[0]): lambda a: rates[:, a].sum(),
        }


@dataclass(frozen=True)
class Setting:
    """A model's arrival phases and service phases, its servers of each kind, and its letters."""

    model: Queue
    arrival: Side
    service: Side
    counts: tuple[Expr, ...]
    naming: phases.Naming
    letters: Letters

    @classmethod
    def of(cls, model: Queue) -> Setting:
        """Return the setting of a model."""
        if not isinstance(model.arrival, PhaseLaw) or model.family == "structured":
            raise UnsupportedError(f"this derivation needs phase-type arrivals of one job, not {model!r}")
        letters = Letters(model.symbols)
        laws, counts = zip(*model.groups, strict=True)
        orders = sympy.Tuple(*counts, *(law.phases for law in (model.arrival, *laws)))
        naming = phases.Naming(letters, orders.free_symbols)
        arrival = Side.of(ARRIVAL, [model.arrival], naming, letters)
        return cls(model, arrival, Side.of(SERVICE, laws, naming, letters), counts, naming, letters)

    @property
    def meanings(self) -> dict[Expr, Expr]:
        """The model's value of each letter."""
        return {a: b for a, b in (self.naming.rates | self.naming.chances).items() if a != b}

    @property
    def servers(self) -> Expr:
        """The number of servers."""
        return sympy.Add(*self.counts)

    @property
    def all_busy(self) -> str:
        """The words for the states in which no server is idle."""
        return all_busy(self.servers)

    @property
    def w(self) -> Expr:
        """The ratio of a product form at n + 1 jobs to its value at n jobs."""
        return self.letters.symbol("w")

    @property
    def x(self) -> Expr:
        """The constant of separation."""
        return self.letters.symbol("x")

    @property
    def theta(self) -> Expr:
        """An eigenvalue of a server."""
        return self.letters.symbol("theta")
