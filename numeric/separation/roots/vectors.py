"""The vector of a product form on aggregated states (Bertsimas 1987, (20); Adan et al. 1992, (17)).

Its entry for a configuration i is the coefficient of ``z**i`` in the product of the linear forms
``u . z``, with one eigenvector u for each component of the group.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from derive.processes.configurations import multisets
from numeric.precision.arithmetic import Arithmetic, Array


@lru_cache(maxsize=1024)
def _raised(size: int, degree: int) -> tuple[int, list[Array | slice]]:
    """Count the monomials of a degree, and return where the z of each state but the first takes them."""
    places = {counts: place for place, counts in enumerate(multisets(size, degree + 1))}
    found: list[Array | slice] = []
    for j in range(1, size):
        targets = [places[(*i[:j], i[j] + 1, *i[j + 1 :])] for i in multisets(size, degree)]
        in_a_row = targets[-1] - targets[0] == len(targets) - 1
        found.append(slice(targets[0], targets[-1] + 1) if in_a_row else np.array(targets))
    return len(multisets(size, degree)), found


def order_of_factors(labels: Array) -> Array:
    """Return the order in which to multiply the eigenvectors of a group, with axes (root, component).

    ``labels`` has the axes (root, eigenvector), and counts the components that take each eigenvector. The
    copies of each are spread evenly over the order, so that little cancels in the partial products.
    """
    size, count = labels.shape[1], labels[0].sum()
    kinds = np.repeat(np.tile(np.arange(size), len(labels)), labels.ravel()).reshape(len(labels), count)
    rank = np.arange(count) - np.take_along_axis(labels.cumsum(1) - labels, kinds, 1)
    due = (rank + 0.5) / np.take_along_axis(labels, kinds, 1)
    return np.take_along_axis(kinds, np.argsort(due, 1, kind="stable"), 1)


def aggregate(A: Arithmetic, vectors: Array, order: Array) -> Array:
    """Return one row for each product form, over ``multisets(size, count)``.

    ``vectors[..., j, b, :]`` is eigenvector b in product form j, and ``order[j]`` lists those it uses.
    """
    size, rows = vectors.shape[-1], np.arange(len(order))
    # States go on the first axis, so that each update is a few long runs of memory.
    flat = vectors.reshape(-1, len(order) * vectors.shape[-2], size).transpose(2, 0, 1)
    factors = flat.take(order.T + rows * vectors.shape[-2], -1).transpose(2, 0, 1, 3)
    product = np.full((len(multisets(size, len(factors))), *factors.shape[2:]), A.ratio(0), vectors.dtype)
    product[:size] = factors[0]
    for degree, factor in enumerate(factors[1:], start=1):
        count, places = _raised(size, degree)
        known = product[:count]
        raised = [known * entry for entry in factor[1:]]
        known *= factor[0]  # the monomials that hold the first z come first, and in the same order
        for targets, part in zip(places, raised, strict=True):
            product[targets] += part
    return A.midpoint(product.transpose(1, 2, 0).reshape(*vectors.shape[:-2], -1))


def kronecker(parts: Sequence[Array]) -> Array:
    """Return the rows over all groups, with the first group's configuration changing slowest."""
    rows = parts[0]
    for part in parts[1:]:
        joined = rows[..., :, None] * part[..., None, :]
        rows = joined.reshape(*joined.shape[:-2], -1)
    return rows
