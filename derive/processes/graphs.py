"""Which states of a finite chain are reached, and which classes are closed. States are numbered from 0."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from derive.processes.elimination import Numbers

FEW_LINKS = 1000
"""Up to so many transitions, a search in Python takes less time than to build a sparse graph."""


def graph(size: int, sources: Numbers, targets: Numbers) -> Any:
    """Return transitions for SciPy's searches. Those from one state keep their order."""
    order = np.argsort(sources, kind="stable")
    starts = np.searchsorted(sources[order], np.arange(size + 1)).astype(np.int32)
    links = np.ones(len(targets)), targets[order].astype(np.int32), starts
    return scipy.sparse.csr_array(links, (size, size))


def _following(size: int, sources: Numbers, targets: Numbers) -> list[list[int]]:
    found: list[list[int]] = [[] for _ in range(size)]
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        found[source].append(target)
    return found


def _search(following: Sequence[Sequence[int]], queue: list[int], seen: list[bool]) -> list[int]:
    """Add to a queue the states that it leads to, without passing those already ``seen``."""
    for state in queue:
        seen[state] = True
    for source in queue:
        for target in following[source]:
            if not seen[target]:
                seen[target] = True
                queue.append(target)
    return queue


def breadth_first(size: int, sources: Numbers, targets: Numbers, starts: list[int]) -> Numbers:
    """Return the states that are reached from the ``starts``, in the order of their discovery."""
    if max(size, len(sources)) <= FEW_LINKS:
        return np.array(_search(_following(size, sources, targets), starts.copy(), [False] * size))
    links = graph(size + 1, np.append(sources, [size] * len(starts)), np.append(targets, starts))
    found: Numbers = breadth_first_order(links, size, return_predecessors=False)[1:].astype(np.int64)
    return found


def _few_closed_classes(size: int, sources: Numbers, targets: Numbers) -> list[list[int]]:
    """Group the states by the first that they lead to. A class is closed if it stays in that one's group."""
    before, after = _following(size, targets, sources), _following(size, sources, targets)
    seen, found = [False] * size, []
    groups = [_search(before, [first], seen) for first in range(size) if not seen[first]]
    seen = [False] * size
    for group in reversed(groups):  # no state leads to an earlier group
        reached = _search(after, group[:1], seen)
        if set(group).issuperset(target for state in reached for target in after[state]):
            found.append(sorted(reached))
    return found[::-1]


def closed_classes(size: int, sources: Numbers, targets: Numbers) -> list[list[int]]:
    """Return the classes of states that no transition leaves, in the order of their first states."""
    if max(size, len(sources)) <= FEW_LINKS:
        return _few_closed_classes(size, sources, targets)
    links = graph(size, sources, targets)
    links.sum_duplicates()
    _, labels = connected_components(links, connection="strong")
    is_left = np.zeros(size, bool)
    is_left[labels[sources[labels[sources] != labels[targets]]]] = True
    members = np.flatnonzero(~is_left[labels])
    members = members[np.argsort(labels[members], kind="stable")]
    return sorted(part.tolist() for part in np.split(members, np.flatnonzero(np.diff(labels[members])) + 1))
