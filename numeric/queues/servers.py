"""The matrices S_n, D_n and U_n of ``derive.configurations``, filled with numbers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from derive.configurations import Groups, Rule, Shape, configurations, rules, shape_of, transitions
from derive.errors import InputError
from numeric.arithmetic import Arithmetic, Array


class Blocks(NamedTuple):
    """With n servers busy: S_n, whose diagonal holds the rates out, D_n and U_n."""

    moves: Array
    completions: Array
    starts: Array


class _Stencil(NamedTuple):
    """Where each rule's value goes in the rows of [S_n | D_n | U_n], and how many times over."""

    widths: tuple[int, int, int]
    places: Array
    rules: Array
    tops: Array
    bottoms: Array


@lru_cache(maxsize=1024)
def _stencil(shape: Shape, listed: tuple[Rule, ...], busy: int) -> _Stencil:
    here, below, above = (len(configurations(shape, busy + step)) for step in (0, -1, 1))
    entries = []
    for place, rule in enumerate(listed):
        offset = here + below if rule.source is None else here if rule.target is None else 0
        for row, column, times in transitions(shape, rule, busy):
            entries.append(
                (row * (here + below + above) + offset + column, place, times.numerator, times.denominator)
            )
    return _Stencil((here, below, above), *np.array(entries).T.copy())


class Servers:
    """Groups of identical servers. ``parameters`` lists the rates and chances that their blocks need."""

    def __init__(self, groups: Groups) -> None:
        self.shape = shape_of(groups)
        self.count = sum(count for _, count in self.shape)
        found = rules(groups)
        self._rules, self.parameters = tuple(found), tuple(found.values())

    def blocks(self, A: Arithmetic, values: Array, busy: int) -> Blocks:
        """Return the dense blocks, given the ``parameters`` along the last axis of ``values``."""
        stencil = _stencil(self.shape, self._rules, busy)
        here, below, above = stencil.widths
        width, batch = here + below + above, values.shape[:-1]
        flat = A.zeros((*batch, here * width))
        flat[..., stencil.places] = values.take(stencil.rules, -1) * stencil.tops / stencil.bottoms
        rows = flat.reshape(*batch, here, width)
        flat[..., :: width + 1] = -rows[..., : here + below].sum(-1)
        return Blocks(rows[..., :here], rows[..., here : here + below], rows[..., here + below :])

    @cached_property
    def _places(self) -> dict[int, dict[tuple[int, ...], int]]:
        return {}

    def place(self, jobs: int, counts: Any) -> int:
        """Return the place of a user's configuration among those with this many jobs present."""
        busy = min(jobs, self.count)
        if busy not in self._places:
            self._places[busy] = {found: j for j, found in enumerate(configurations(self.shape, busy))}
        listed = tuple(counts) if isinstance(counts, Sequence | np.ndarray) else counts
        if (
            not isinstance(listed, tuple)
            or not all(map(np.isscalar, listed))
            or listed not in self._places[busy]
        ):
            raise InputError(
                f"{counts!r} is no configuration with {jobs} jobs present: it must count the {busy} busy servers "
                f"in each service phase, as {next(iter(self._places[busy]))} does"
            )
        return self._places[busy][listed]
