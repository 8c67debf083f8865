"""Sums of product forms keep their digits in float64, and show what they lose."""

import numpy as np
import pytest
from sympy import Rational

from derive import parse
from derive.processes.configurations import multisets
from numeric.batch_axis import Numbers
from numeric.precision.adaptive import MARGIN
from numeric.precision.arithmetic import EXTENDED, FLOAT
from numeric.separation.factored.steady_state import FactoredSteadyState
from numeric.separation.markovian.problem import MarkovianQueue
from numeric.separation.roots import modes
from numeric.separation.roots.centred import CentredVectors
from numeric.separation.roots.vectors import aggregate, order_of_factors
from tests.tolerance import approx

C3, C4 = "Coxian([3, 3, 2], [1/4, 1/2])", "Coxian([4, 3, 5, 2], [1/4, 1/2, 1/3])"


def estimate(copies):
    return MARGIN * np.sqrt(((copies[1:] - copies[0]) ** 2).mean(0))


def at_load(service, servers, load):
    model = parse(f"Queue(MMPP([3*a, a/2], [[-a, a], [a/2, -a/2]]), {service}, {servers})")
    return model.subs({"a": Rational(load) / model.subs({"a": 1}).load})


@pytest.mark.parametrize(("service", "servers"), [(C3, 13), (C4, 7)])
def test_the_centred_basis_gives_a_mean_wait_that_the_plain_one_loses(service, servers, monkeypatch):
    model = at_load(service, servers, "1/2")
    with FLOAT:
        expected = FactoredSteadyState(model.process(), Numbers()).mean_wait[0]
        found = MarkovianQueue(model, 2000).steady_state(FLOAT).mean_wait
        monkeypatch.setattr(modes, "centre", lambda *_: None)
        plain = MarkovianQueue(model, 2000).steady_state(FLOAT).mean_wait
    assert found[0] == approx(expected, rel=1e-11)
    assert estimate(found) < 1e-10 * expected < estimate(plain)


@pytest.mark.parametrize(("size", "count"), [(3, 13), (4, 6), (6, 3)])
def test_copies_with_equal_inputs_still_show_the_error_of_a_rare_configuration(size, count):
    random, labels = np.random.default_rng(size), np.array(multisets(size, count))
    vectors = random.uniform(0.5, 1, (len(labels), size, size)) * 1e-3 ** np.arange(size)
    weights = random.uniform(size=(2, len(labels)))
    whole = aggregate(EXTENDED, EXTENDED.convert(vectors), order_of_factors(labels))
    centred = CentredVectors(np.full(size, 1 / size), labels, lambda: np.tile(vectors, (4, 1, 1, 1)))
    found = centred.combination(np.tile(weights, (4, 1, 1)), slice(None))
    error = np.abs(found[0] - weights @ whole)
    assert (error > 1e-6 * (weights @ whole)).any()
    assert (error < estimate(found)).all()
    assert estimate(found).max() < 1e-9 * found.max()
    assert centred.sums()[0] == approx(FLOAT.convert(whole.sum(-1)), rel=1e-12)


@pytest.mark.skipif(EXTENDED.bits == FLOAT.bits, reason="this platform has no extended floats")
@pytest.mark.parametrize("load", ["0.99", "0.998"])
def test_a_root_next_to_one_keeps_ten_digits(load):
    model = at_load(C3, 3, load)
    with FLOAT:
        expected = FactoredSteadyState(model.process(), Numbers()).mean_wait
        found = MarkovianQueue(model, 2000).steady_state(FLOAT).mean_wait
    assert estimate(found) < 1e-10 * found[0]
    assert abs(found[0] - expected[0]) < estimate(found) + estimate(expected)
