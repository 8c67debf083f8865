"""What ``solve`` returns for a structured model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import Any

import mpmath
import numpy as np

from derive.global_precision import ThreadSafe
from derive.processes.levels import LevelProcess
from numeric.distributions import CountDistribution, TimeDistribution
from numeric.precision.arithmetic import Array
from numeric.separation.factored.laws import needs_roots
from numeric.separation.structured.collisions import Root
from numeric.separation.structured.process import StructuredProblem, StructuredSteadyState
from numeric.solution import Solution, Term
from numeric.steady_state import SteadyState


@dataclass(frozen=True)
class Degeneracy(ThreadSafe):
    """A repeated root. If its longest Jordan ``chain`` is above 1, product forms do not suffice."""

    root: Any
    multiplicity: int
    chain: int
    _find_vectors: Callable[[], Any] = field(repr=False, compare=False)

    @cached_property
    def vectors(self) -> Any:
        """The root's part in level n is ``root**n`` times the sum of ``n**k * vectors[k]``."""
        return self._find_vectors()

    def __str__(self) -> str:
        root = mpmath.nstr(mpmath.mpmathify(self.root), 10)
        chain = f"a Jordan chain of length {self.chain}" if self.chain > 1 else "no Jordan chain"
        return f"the root {root} has multiplicity {self.multiplicity}, with {chain}"


class StructuredSolution(Solution):
    """A ``Solution`` that also has the level, its first-passage time, and the roots that coincide."""

    @property
    def _with_roots(self) -> StructuredProblem:
        problem = self._problem.fallback
        assert isinstance(problem, StructuredProblem)
        return problem

    @cached_property
    def level(self) -> CountDistribution:
        """The distribution of the level, which is 0 in the boundary. For a queue it is max(N - c, 0)."""
        return CountDistribution(self._answers, "level", attrgetter("level"))

    @cached_property
    def first_passage(self) -> TimeDistribution:
        """The time from the steady state until a jump passes below level 0, with no more jumps up."""
        return TimeDistribution(self._answers, "first_passage", attrgetter("first_passage"))

    @property
    def configurations(self) -> tuple[tuple[Any, ...], ...]:
        """The states of the components within a level, in the order of a degeneracy's vectors."""
        process = self._problem.process
        assert isinstance(process, LevelProcess)
        return tuple(map(process.write, process.configurations))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The product forms. The weight is None without a boundary, and at a root in ``degeneracies``."""
        problem = self._with_roots
        terms = [t if problem.process.has_boundary else t._replace(weight=None) for t in super().terms]
        if problem.separated:
            return tuple(terms)
        repeated = problem.repeated[self._roots[1]]
        return tuple(Term(t.root, None, (), ()) if hit else t for t, hit in zip(terms, repeated, strict=True))

    @cached_property
    def degeneracies(self) -> tuple[Degeneracy, ...]:
        """The repeated roots, unless every root has a product form of its own."""
        if self._with_roots.separated:
            return ()
        return tuple(self._degeneracy(r) for r in self._with_roots.determinant.roots if r.multiplicity > 1)

    def _degeneracy(self, root: Root) -> Degeneracy:
        def part(solved: SteadyState) -> Array:
            if not isinstance(solved, StructuredSteadyState):
                needs_roots("a root's part")
            return solved.parts([root])[0].ravel()

        def vectors() -> Any:
            entries = self._column(part, "a vector", may_vanish=True)
            return np.array(entries).reshape(root.chain, -1)

        exact = self._with_roots.determinant
        (value,) = self._column(
            lambda solved: np.array([exact.value(solved.arithmetic, root)]), "a root", may_vanish=False
        )
        return Degeneracy(value, root.multiplicity, root.chain, vectors)
