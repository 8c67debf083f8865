"""The scalar measures in floats, against the wait's transform in python-flint and the embedded chain."""

from operator import attrgetter

import numpy as np
import pytest
import sympy

import numeric
from derive import parse
from derive.text.quantities import SCALARS
from numeric.crosscheck.general_service.constant import ConstantChain
from numeric.precision.adaptive import spread, tolerance
from numeric.precision.arithmetic import FLOAT
from numeric.separation.general_service.measures import gaps, quadrature
from numeric.separation.general_service.measures.steady_state import ScalarMeasures, method_for
from tests.numeric.test_sweeps import single_solves  # noqa: F401
from tests.tolerance import approx

NAMES = ("prob_wait", "mean_wait", "prob_empty")


def at_load(text, load):
    model = parse(f"Queue({text})")
    return model.subs({"a": sympy.nsimplify(load) / model.subs({"a": 1}).load})


def vouched(model):
    """Return the measures that floats vouch for."""
    with FLOAT:
        solved = ScalarMeasures(method_for(model.process()), model.process(), FLOAT)
        copies = {name: getattr(solved, name) for name in NAMES}
        return {name: x[0] for name, x in copies.items() if spread(FLOAT, x) <= tolerance(10)}


def in_balls(model, name):
    return float(numeric.solve(model, digits=14)._answers.scalar(attrgetter(name), name))


@pytest.mark.parametrize("load", [0.01, 0.6, 0.999])
@pytest.mark.parametrize(
    "text",
    [
        "Exponential(a), Weibull(4/5, mean=2)",
        "Erlang(2, a), Uniform(0, 3)",
        "Erlang(5, a), Gamma(1/2, mean=3)",
        "Erlang(3, a), Lomax(21/10, mean=1)",
        "Coxian([3*a, 2*a, 4*a], [0, 1/2]), Lognormal(1, scv=2)",
        "Hyperexponential([1/3, 2/3], [a, 20*a]), Empirical([0, 1, 2, 7])",
        "Exponential(a), Deterministic(2), servers=7",
        "Erlang(3, a), Deterministic(2), servers=4",
        "Coxian([3*a, 2*a], [1/5]), Deterministic(2), servers=3",
    ],
)
def test_floats_have_ten_digits_in_light_and_heavy_traffic(text, load):
    model = at_load(text, load)
    assert vouched(model) == approx({name: in_balls(model, name) for name in NAMES}, rel=1e-11, abs=0)


def test_a_chance_to_wait_below_the_range_of_floats_is_the_first_term_of_spitzers_series():
    found = numeric.solve("E6/D/50", {"rho": 0.01}).prob_wait
    first = sympy.N(
        sum(sympy.exp(-3) * sympy.Integer(3) ** n / sympy.factorial(n) for n in range(300, 312)), 20
    )
    assert float(found / first) == approx(1, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("text", "load"), [("E2/D/3", 0.9), ("E3/D/4", 0.05), ("M/D/9", 0.001), ("E5/D/2", 0.4)]
)
def test_erlang_gaps_and_constant_service_have_any_number_of_digits(text, load):
    solution = numeric.solve(text, {"rho": load}, digits=30)
    for name in NAMES:
        expected = solution._answers.scalar(attrgetter(name), name)
        assert abs(getattr(solution, name) - expected) < 1e-30 * expected


def test_a_rule_with_too_few_nodes_is_not_believed(monkeypatch):
    model = at_load("Erlang(4, a), Gamma(3/2, mean=1)", 0.7)
    expected, right = in_balls(model, "mean_wait"), quadrature.Rules.at_step
    monkeypatch.setattr(quadrature.Rules, "at_step", lambda rules, step: right(rules, 0.6))
    assert "mean_wait" not in vouched(model)
    assert numeric.solve(model).mean_wait == approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("fault", [lambda s: s * (1 + 1e-4), lambda s: s[..., [0, 1, 1]]])
def test_roots_that_are_rough_or_found_twice_are_not_believed(monkeypatch, fault):
    right = gaps.searched
    monkeypatch.setattr(gaps, "searched", lambda *given: np.ascontiguousarray(fault(right(*given))))
    assert "mean_wait" not in vouched(at_load("Coxian([3*a, 2*a, 4*a], [0, 1/2]), Uniform(1, 2)", 0.7))


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("Queue(Exponential(1/2), Lognormal(1, scv=x))", (0.1, 9)),
        ("Queue(Erlang(4, mean=2), Weibull(x, mean=1/10))", (0.7, 3)),
        ("Queue(Erlang(2, mean=2), Uniform(x, 2))", (0.1, 1.9)),
        ("Queue(Coxian([3, 2, 4], [0, 1/2]), Gamma(3/2, mean=x))", (0.01, 0.9)),
        ("Queue(Hyperexponential([x, 1 - x], [1, 2]), Deterministic(1), servers=3)", (0.1, 0.9)),
        ("Queue(Erlang(2, mean=1), Deterministic(x), servers=6)", (0.06, 5.9)),
    ],
)
def test_a_sweep_needs_no_single_solve(text, ends, single_solves):  # noqa: F811
    values = np.linspace(*ends, 25).round(3)
    found = numeric.sweep(text, {"x": values})
    assert not single_solves and tuple(found) == SCALARS
    for place in (0, 24):
        model = parse(text).subs({"x": values[place]})
        for name in (*NAMES, "mean_number"):
            assert found[name][place] == approx(in_balls(model, name), rel=1e-11, abs=0), name


def test_a_sweep_of_m_d_c_agrees_with_the_embedded_chain_and_keeps_its_reasons():
    found = numeric.sweep("M/D/4", {"rho": [0.3, 0.8, 1.5, -1]})
    for place, load in enumerate([0.3, 0.8]):
        chain = ConstantChain(parse("M/D/4").subs({"rho": load}))
        assert [found[name][place] for name in NAMES] == approx(
            [getattr(chain, name) for name in NAMES], rel=1e-9
        )
    assert "unstable" in found.reasons[2] and "positive" in found.reasons[3]


def test_a_sweep_does_not_invent_a_mean_that_is_infinite():
    found = numeric.sweep("Queue(Erlang(2, mean=x), Lomax(k, mean=1))", {"x": [2, 3], "k": [[1.5], [2], [3]]})
    assert np.isnan(found["mean_wait"]).tolist() == [[True] * 2, [True] * 2, [False] * 2]
    assert np.isfinite(found["prob_wait"]).all() and "infinite" in found.reasons[1, 0]


@pytest.mark.parametrize("scv", [10**20, 10**23, 10**30])
def test_far_nodes_that_are_moved_in_do_not_change_the_mean_service_time(scv):
    found = numeric.solve(f"Queue(Exponential(1/2), Lognormal(1, scv={scv}))").mean_wait
    assert found == approx((1 + scv) / 2, rel=5e-11)  # Pollaczek and Khinchine
