import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy

import derive
from derive import Coxian, Exponential, InputError, Queue, UnstableError
from numeric import kernel, solve
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from tests.tolerance import approx


def form(model, quantity):
    return derive.closed_form(derive.parse(model), quantity)


def test_a_rational_form_is_pollaczek_khinchine_on_an_array():
    loads = np.linspace(0.01, 0.999, 1000)
    f = kernel(form("M/E3/1", "mean_wait"))
    assert f(loads) == approx(2 * loads / (3 * (1 - loads)), rel=1e-10)
    assert "rho" in f.source


def test_a_quantity_adds_its_own_argument():
    assert kernel(form("M/M/1", "wait.sf(t)"))(rho=0.5, t=[0, 2]) == approx([0.5, 0.5 / math.e])


@pytest.mark.parametrize("model", ["E2/M/1", "E3/E3/1", "E2/E2/2"])
def test_forms_with_radicals_or_named_roots_match_the_chain(model):
    f = pickle.loads(pickle.dumps(kernel(form(model, "mean_wait"))))
    expected = [QueueChain(derive.parse(model).subs({"rho": rho})).mean_wait for rho in (0.01, 0.9)]
    assert f([0.01, 0.9]) == approx(expected, rel=1e-10, abs=0)
    with mpmath.workdps(50):
        assert abs(f(0.9, digits=40) / solve(model, {"rho": 0.9}, 45).mean_wait - 1) < 1e-40
    assert "def " in f.source


@pytest.mark.parametrize("model", ["M/E3/1", "E3/E3/1"])
def test_a_form_refuses_an_unstable_point(model):
    with pytest.raises(UnstableError, match=r"1\.5"):
        kernel(form(model, "mean_wait"))([0.5, 1.5])


def test_a_form_refuses_parameters_outside_their_range():
    q = sympy.Symbol("q", positive=True)
    f = kernel(derive.closed_form(Queue(Exponential(0.1), Coxian([2, 3], [q])), "mean_wait"))
    with pytest.raises(InputError, match="probability"):
        f([0.5, 1.5, 0.7])
    with pytest.raises(InputError, match="t must be"):
        kernel(form("M/M/1", "wait.sf(t)"))(0.5, -1)


def test_a_form_refuses_a_point_with_no_model_though_no_argument_is_extreme_there():
    with pytest.raises(InputError, match="integer"):
        kernel(form("M/Ek/1", "mean_wait"))(k=[1, 2.5, 4], rho=0.5)
    f = kernel(form("Queue(Exponential(1/10), Hyperexponential([p, q, 1 - p - q], [1, 2, 3]))", "mean_wait"))
    with pytest.raises(InputError, match="must not be negative"):
        f(p=[0.9, 0.05, 0.6, 0.01], q=[0.05, 0.9, 0.6, 0.01])
