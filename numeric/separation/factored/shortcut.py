"""What the problems share that are solved in hardware floats first, and by another method for the rest."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar

from derive.models.base import Model
from numeric.kernels.formula import Formula
from numeric.precision.arithmetic import Arithmetic
from numeric.separation.factored.laws import FACTORED
from numeric.steady_state import Problem

Solver: TypeAlias = Callable[[Model, int], Problem]

_P = TypeVar("_P", bound=Problem)


class Shortcut(Problem, Generic[_P]):
    """``with_roots`` builds the ``fallback``, which has the last word, once it is needed."""

    perturbs_itself = is_shortcut = True
    hardware: Sequence[Arithmetic] = (FACTORED,)

    def __init__(self, model: Model, max_terms: int, with_roots: Callable[[Model, int], _P]) -> None:
        super().__init__(model, max_terms)
        self._with_roots = with_roots

    @cached_property
    def fallback(self) -> _P:
        return self._with_roots(self.model, self.max_terms)

    @property
    def kernels(self) -> Mapping[str, Formula]:
        return self.fallback.kernels
