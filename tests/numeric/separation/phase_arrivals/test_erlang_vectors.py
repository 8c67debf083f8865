"""The vectors that follow from one multiset in each orbit are the products of the servers' eigenvectors."""

import numpy as np
import pytest

from derive.processes.configurations import multisets
from numeric.precision.arithmetic import EXTENDED, FLOAT, Flint
from numeric.precision.arithmetic.batched import BATCHED
from numeric.separation.roots.erlang_vectors import Constants, ErlangVectors
from numeric.separation.roots.vectors import aggregate, order_of_factors


@pytest.mark.parametrize("A", [FLOAT, BATCHED, Flint(100)], ids=["float64", "batched", "flint"])
@pytest.mark.parametrize(("stages", "count"), [(1, 3), (2, 5), (3, 4), (4, 3), (6, 2)])
def test_vectors_and_their_sums_agree_with_the_plain_products(A, stages, count):
    labels, powers, random = (
        np.array(multisets(stages, count)),
        np.arange(stages)[::-1],
        np.random.default_rng(1),
    )
    shape = (30 if A is BATCHED else 2, len(labels))
    y, weights = (random.normal(size=(*axes, 2)) @ [0.5, 0.5j] for axes in (shape, (shape[0], 3, shape[1])))
    roots = y[..., None] * np.exp(2j * np.pi * np.arange(stages) / stages)
    expected = aggregate(FLOAT, roots[..., None] ** powers / stages, order_of_factors(labels))
    vectors = ErlangVectors(A, Constants(EXTENDED if A.hardware else Flint(128), labels, powers))
    with A:
        at = A.midpoint(y)
        found = vectors.whole(at), vectors.sums(at), vectors.combination(at, A.midpoint(weights))
    for ours, plain in zip(found, (expected, expected.sum(-1), (weights @ expected).real), strict=True):
        assert np.abs(FLOAT.convert(ours) - plain).max() < 1e-13 * np.abs(expected).max()
