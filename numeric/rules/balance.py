"""The balance equations of a finite irreducible chain, solved by whichever method suits its shape.

Elimination never subtracts, so it is right however stiff the chain is and however small its probabilities.
It serves wherever it adds few transitions, as on a narrow strip of any length, and for a dense chain in
floats. A wide chain is factored in floats, and the result is refined.
"""

from __future__ import annotations

from functools import cached_property
from operator import methodcaller

import numpy as np

from derive.errors import PrecisionError
from derive.processes.elimination import eliminate, eliminate_in_floats, elimination_order, envelope_work
from numeric.precision.arithmetic import Arithmetic, Array, Flint, Imprecise
from numeric.separation.structured.sparse import Guess, gather, sparse_steady_state

_LARGEST_DENSE = 4000
_FEW_PRODUCTS, _FEW_FOR_EACH_STATE, _MOST_PRODUCTS = 1e6, 200, 2e8
"""The work up to which elimination is chosen, and that up to which it is the last resort."""


class Balance:
    """The transitions of a chain on the states ``0 .. size - 1``, for rates in any arithmetic."""

    def __init__(self, size: int, sources: Array, targets: Array) -> None:
        self._size, self._moving = size, sources != targets
        self._sources, self._targets = sources[self._moving], targets[self._moving]
        self._guesses: list[Guess] = []

    @cached_property
    def rough_work(self) -> float:
        """An estimate from above of the products that an elimination takes, which is quickly found."""
        return envelope_work(self._size, self._sources, self._targets)

    @cached_property
    def _plan(self) -> tuple[list[int], float]:
        if self.rough_work > 10 * _MOST_PRODUCTS:
            return [], self.rough_work
        return elimination_order(self._size, self._sources, self._targets)

    @property
    def is_narrow(self) -> bool:
        """Whether elimination with python-flint is quick."""
        return self._plan[1] <= max(_FEW_PRODUCTS, _FEW_FOR_EACH_STATE * self._size)

    def solve(self, A: Arithmetic, rates: Array) -> Array:
        """Return a multiple of the steady state. In hardware floats, what is below their range becomes 0."""
        if self._size == 1:
            return A.zeros(1) + 1
        rates = rates[self._moving]
        if not A.finite(rates).all():
            raise Imprecise("a rate is out of range")
        if A.hardware:
            return self._in_floats(A, rates)
        if not self.is_narrow:
            try:
                return self._refined(A, rates)
            except Imprecise as obstacle:
                if self._plan[1] > _MOST_PRODUCTS:  # more bits do not help a factorisation in floats
                    raise PrecisionError(f"the chain is too wide to eliminate, and {obstacle}") from None
        listed = zip(self._sources.tolist(), self._targets.tolist(), rates, strict=True)
        return np.array(eliminate(listed, self._plan[0], A.ratio(1), methodcaller("mid")))

    def _in_floats(self, A: Arithmetic, rates: Array) -> Array:
        if self._size <= _LARGEST_DENSE:
            table = gather(A, self._sources * self._size + self._targets, rates, self._size**2)
            if (found := eliminate_in_floats(table.reshape(self._size, self._size))) is not None:
                return A.perturb(found)
        return self._refined(A, rates)

    def solve_with_range(self, A: Arithmetic, rates: Array) -> Array:
        """Return ``solve`` in hardware floats, by way of python-flint if their range is too narrow."""
        try:
            return self.solve(A, rates)
        except Imprecise:
            with Flint(64) as wide:
                found = self.solve(wide, wide.convert(rates))
                return A.perturb(A.convert(found / found.sum()))

    def _refined(self, A: Arithmetic, rates: Array) -> Array:
        used = ~np.asarray(rates == 0, bool)
        sources, targets = self._sources[used], self._targets[used]
        return A.midpoint(sparse_steady_state(A, self._size, sources, targets, rates[used], self._guesses))
