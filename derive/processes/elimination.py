"""The steady state of a finite irreducible chain, by the elimination of Grassmann, Taksar and Heyman (1985).

It never subtracts, so every probability keeps its relative accuracy, however stiff the chain is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Numbers: TypeAlias = NDArray[np.int64]

_FEW_STATES = 30
_PANEL = 64
_SMALLEST_PIVOT = 1e-200


def _links(size: int, sources: Numbers, targets: Numbers) -> tuple[Any, NDArray[np.bool_]]:
    """Return the pairs that a transition links, without the hubs, which are states with very many links."""
    import scipy.sparse  # loads slowly, and small chains do without it

    degrees = np.bincount(np.append(sources, targets), minlength=size)
    hubs = degrees > 10 * max(np.sqrt(size), degrees.mean())
    kept = ~hubs[sources] & ~hubs[targets]
    links = scipy.sparse.csc_array((np.ones(kept.sum()), (sources[kept], targets[kept])), (size, size))
    return links + links.T, hubs


def envelope_work(size: int, sources: Numbers, targets: Numbers) -> float:
    """Estimate in linear time the products of an elimination in the order of Cuthill and McKee."""
    if size <= _FEW_STATES:
        return size**3 / 3
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    links, hubs = _links(size, sources, targets)
    places = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))
    rows, columns = links.nonzero()
    earliest = places.copy()
    np.minimum.at(earliest, rows, places[columns])
    return float(((places - earliest + 1.0 + hubs.sum()) ** 2).sum())


def elimination_order(size: int, sources: Numbers, targets: Numbers) -> tuple[list[int], float]:
    """Return an order of the states that adds few transitions, and about how many products it takes."""
    if size <= _FEW_STATES:
        return list(range(size))[::-1], size**3 / 3
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    links, hubs = _links(size, sources, targets)  # over a hub the search would take quadratic time
    matrix = diags_array(links.sum(0) + 1e-9, format="csc") - links
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    order = np.argsort(factors.perm_c + size * hubs)
    return order.tolist(), float(((np.diff(factors.L.indptr) + float(hubs.sum())) ** 2).sum())


def eliminate(
    transitions: Iterable[tuple[int, int, Any]],
    order: Sequence[int],
    one: Any,
    tidy: Callable[[Any], Any] = lambda x: x,
) -> list[Any]:
    """Return a multiple of the steady state, in the numbers of any field.

    ``transitions`` are ``(source, target, rate)``. ``tidy`` may simplify or round each result.
    """
    rows: list[dict[int, Any]] = [{} for _ in order]
    columns: list[set[int]] = [set() for _ in order]
    for source, target, rate in transitions:
        if source != target:
            row = rows[source]
            row[target] = row[target] + rate if target in row else rate
            columns[target].add(source)
    inflows = []
    for state in order[:-1]:
        leaving = rows[state]
        total = reduce(add, leaving.values())
        shares = [(source, tidy(rows[source].pop(state) / total)) for source in columns[state]]
        for target, rate in leaving.items():
            column, rate = columns[target], tidy(rate)
            column.remove(state)
            for source, share in shares:
                if target in (row := rows[source]):
                    row[target] += share * rate
                elif source != target:
                    row[target] = share * rate
                    column.add(source)
        inflows.append(shares)
        leaving.clear()
    found = [one] * len(order)
    for state, shares in zip(order[-2::-1], reversed(inflows), strict=True):
        found[state] = tidy(reduce(add, (found[source] * share for source, share in shares)))
    return found


def eliminate_in_floats(rates: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """Return the steady state for a dense matrix of rates, whose diagonal is ignored.

    The result is None where the range of floats does not suffice. Probabilities below that range are 0.
    """
    size, table = len(rates), rates / rates.max()
    with np.errstate(all="ignore"):
        for start in range(0, size - 1, _PANEL):
            end = min(start + _PANEL, size - 1)
            for k in range(start, end):
                table[k, k + 1 :] += table[k, start:k] @ table[start:k, k + 1 :]
                if not (total := table[k, k + 1 :].sum()) > _SMALLEST_PIVOT:
                    return None
                table[k + 1 :, k] = (table[k + 1 :, k] + table[k + 1 :, start:k] @ table[start:k, k]) / total
            table[end:, end:] += table[end:, start:end] @ table[start:end, end:]
        found = np.ones(size, np.longdouble)  # for its range, where the processor has it
        for k in range(size - 2, -1, -1):
            found[k] = found[k + 1 :] @ table[k + 1 :, k]
        total = found.sum()
        return (found / total).astype(float) if np.isfinite(total) and found.all() else None
