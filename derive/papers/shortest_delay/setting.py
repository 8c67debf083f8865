"""From statements for every r and lambda to the steps for one model."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from derive.algebra import cancels
from derive.methods.compensation.walk import lam, r
from derive.papers.letters import Letters, is_the_load
from derive.processes.quadrant import QuadrantWalk
from derive.proofs import equation
from derive.statements import UnreadableError, lines_of, same, statement_of, substituted
from derive.steps import Evidence, Step
from derive.values import Expr

PAPER = "Adan and Wessels (1993)"
LARGEST_SHOWN = 6
"""Matrices are written out up to this number of phases."""

Proof: TypeAlias = Callable[..., Evidence]
"""A proof or check. Its arguments are the relations of a step, in the paper's letters."""


def named(name: str, matrix: Expr) -> Expr:
    """Return the equation that gives a matrix its name."""
    return equation(sympy.MatrixSymbol(name, *matrix.shape), matrix)


def matrix_named(name: str, relation: Expr) -> Expr:
    """Return the matrix to which an equation gives this name."""
    if relation.lhs != sympy.MatrixSymbol(name, *relation.lhs.shape):
        raise UnreadableError(f"the check needs the matrix {name} alone on one side of its equation")
    return relation.rhs


class Setting:
    """A model's random walk, and the letters in which its steps are written.

    Attributes:
        walk: The model's process.
        order: The number of phases r, if it is a number.
        letters: The source of letters that differ from the model's symbols.
    """

    def __init__(self, walk: QuadrantWalk, symbols: Iterable[Expr]) -> None:
        self.walk, self._symbols = walk, set(symbols)
        self.letters = Letters(self._symbols)
        self.order = int(walk.phases) if walk.phases.is_Integer else None
        self._own: dict[Expr, Expr] = {}
        if walk.phases.is_Atom:
            self._own[r] = walk.phases
        rate = walk.relative_rate
        if rate.is_Symbol and rate != walk.phases and not is_the_load(rate, walk.load):
            self._own[lam] = rate

    def renaming(self, *expressions: Expr) -> dict[Expr, Expr]:
        """Return what is written for each of the paper's letters in these expressions."""
        atoms, fresh = sympy.Tuple(*expressions).atoms, self.letters
        letters = {x: fresh.symbol(x.name, **x._assumptions_orig) for x in atoms(sympy.Symbol)}
        letters |= {x: fresh.indexed(x.name) for x in atoms(sympy.IndexedBase)}
        letters |= {x.func: fresh.function(x.name) for x in atoms(AppliedUndef)}
        letters |= {x: sympy.MatrixSymbol(fresh.free(x.name), *x.shape) for x in atoms(sympy.MatrixSymbol)}
        return {x: letter for x, letter in letters.items() if letter.name != x.name} | self._own

    @property
    def meanings(self) -> dict[Expr, Expr]:
        """The model's values of the letters that are written for r and lambda."""
        written = self.renaming(r, lam)
        pairs = (written.get(r, r), self.walk.phases), (written.get(lam, lam), self.walk.relative_rate)
        return {letter: value for letter, value in pairs if letter != value}

    def step(
        self,
        name: str,
        relations: Sequence[Expr],
        reason: str,
        place: str,
        prove: Proof,
        rests_on: Sequence[str] = (),
        void_for_one_phase: Collection[int] = (),
    ) -> Step:
        """Return a step, whose proof runs on the statement that it is given.

        A relation that is one of the ``relations`` at the model's r and lambda is proved in that general
        version. Any other is translated to the paper's letters, and goes to the proof as it is.

        Args:
            name: The step's name.
            relations: The statement for every r and lambda.
            reason: Why the statement follows.
            place: Where the paper has it, or "" if it does not.
            prove: The proof or check.
            rests_on: The names of the steps that the proof takes for granted.
            void_for_one_phase: The places of the relations about states that do not exist if r = 1.
        """
        renaming, meanings = self.renaming(*relations), self.meanings
        left_out = void_for_one_phase if self.order == 1 else ()
        shown = {i: substituted(x, renaming) for i, x in enumerate(relations) if i not in left_out}
        if name == "characteristic_equation":  # every paper gives this one in the model's own terms
            shown = {i: substituted(x, meanings) for i, x in shown.items()}

        def general(i: int, given: Expr) -> Expr:
            if given == shown[i] or same(substituted(given, meanings), substituted(shown[i], meanings)):
                return relations[i]
            # A symbol of the model may have the name of one of the paper's letters, but not its meaning.
            foreign = {symbol: sympy.Dummy(symbol.name) for symbol in self._symbols}
            back = {new: x for x, new in renaming.items() if not isinstance(new, sympy.Number)}
            return substituted(given, foreign | back)

        def establish(statement: Expr) -> Evidence:
            given = dict(zip(shown, lines_of(statement), strict=True))
            return prove(*(general(i, given[i]) if i in given else x for i, x in enumerate(relations)))

        source = f"{PAPER}, {place}" if place else f"not in {PAPER}"
        return Step(name, statement_of(shown.values()), reason, source, establish, rests_on)


def remainder(expr: Expr) -> int:
    """Return 0 if a rational function of letters and their whole powers cancels, and else 1."""
    return 0 if cancels(sympy.expand_power_base(expr)) else 1
