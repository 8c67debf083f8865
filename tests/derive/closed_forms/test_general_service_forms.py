"""Closed forms for service that is not phase-type, against the classical formulas and the solver."""

import pytest
import sympy

import numeric
from derive import UnsupportedError, closed_form, expansion, parse
from derive.values import exact
from tests.tolerance import approx

rho, s = sympy.symbols("rho s", positive=True)
psi = sympy.Function("psi")


def test_m_g_1_has_the_formulas_of_pollaczek_khinchine_and_takacs():
    b2, b3 = map(parse("M/G/1").service.moment, (2, 3))
    mean = rho * b2 / (2 * (1 - rho))
    for quantity, expected in {
        "prob_wait": rho,
        "mean_wait": mean,
        "mean_number": rho + rho * mean,
        "wait.moment(2)": 2 * mean**2 + rho * b3 / (3 * (1 - rho)),
        "wait.transform(s)": (1 - rho) * s / (s - rho + rho * psi(s)),
        "number.pmf(1)": (1 - rho) * (1 / psi(rho) - 1),
    }.items():
        assert sympy.cancel(closed_form("M/G/1", quantity).expr - expected) == 0, quantity


def test_a_moment_of_g_is_shown_as_a_derivative_of_its_transform():
    form = closed_form("M/G/1", "mean_wait")
    assert "psi''(0)" in form.text(unicode=False) and r"\psi^{\prime\prime}(0)" in form.latex()


def test_m_d_c_has_crommelins_mean_wait_for_any_c():
    form = closed_form("M/D/c", "mean_wait")
    (c, _), (roots,) = form.symbols, form.roots
    z, total = roots.variable, sympy.Sum(1 / (1 - roots.name), tuple(roots.over))
    assert sympy.expand(roots.residual) == sympy.expand(z**c - sympy.exp(c * rho * (z - 1)))
    crommelin = (total + ((c * rho) ** 2 - c * (c - 1)) / (2 * c * (1 - rho))) / (c * rho)
    assert sympy.cancel((form.expr - crommelin).subs(total, sympy.Dummy())) == 0


@pytest.mark.parametrize(
    ("model", "quantities"),
    [
        (
            "M/D/1",
            "wait.sf(t) wait.pdf(t) wait.cdf(5/2) sojourn.sf(t) sojourn.pdf(3/2) number.var() number.sf(3)",
        ),
        ("M/D/3", "prob_wait prob_empty number.pmf(4) wait.moment(2) number.pgf(z) sojourn.var()"),
        ("E2/D/2", "mean_number sojourn.transform(s)"),
        (
            "Queue(Coxian([4*rho, rho], [1/2]), Uniform(0, 1))",
            "mean_wait prob_wait prob_empty wait.transform(s)",
        ),
        ("Queue(Coxian([8*rho, 2*rho], [1/4]), Deterministic(1), 2)", "mean_wait prob_wait"),
    ],
)
def test_closed_forms_agree_with_the_solver(model, quantities):
    solution = numeric.solve(model, {"rho": 0.8})
    for quantity in quantities.split():
        form = closed_form(model, quantity)
        own = {x: exact({"t": 2, "s": 1, "z": 0.5}[x.name]) for x in form.quantity.symbols}
        expected = form.quantity.subs(own).of(solution)
        assert float(form.evaluate({"rho": 0.8, **own})) == approx(expected, 1e-10), quantity


def test_kernels_and_exported_code_give_crommelins_mean_wait():
    form, program = closed_form("M/D/4", "mean_wait"), {}
    exec(form.code(), program)  # noqa: S102
    found = numeric.kernel(form)(0.8), float(program["mean_wait"](0.8))
    assert found == approx((0.3860949308469165,) * 2, 1e-10)


def test_forms_without_roots_are_expanded_and_prove_claims():
    assert expansion("M/D/1", "mean_wait", "light", 2).expr == rho / 2 + rho**2 / 2
    assert numeric.check("M/G/1", "mean_queue = rho*mean_wait").status == "proved"
    assert numeric.check("M/D/2", "mean_wait = rho**2/(2*(1 - rho**2))").status == "refuted"


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda: closed_form("M/D/2", "wait.sf(t)"), "only for M/D/1"),
        (lambda: closed_form("E2/D/2", "number.pmf(1)"), "only for Poisson arrivals"),
        (lambda: closed_form("Queue(Exponential(rho), Lomax(2, mean=1))", "mean_wait"), "does not exist"),
        (lambda: closed_form("M/G/1", "mean_wait").code(), "needs a specific distribution"),
        (lambda: numeric.kernel(closed_form("M/G/1", "mean_wait")), "needs a specific distribution"),
        (lambda: expansion("M/D/2", "mean_wait"), "without roots"),
        (
            lambda: numeric.check("M/G/1", "mean_wait = rho/(1 - rho)"),
            "specific distribution for the service",
        ),
    ],
)
def test_what_has_no_formula_is_refused_with_the_reason(ask, reason):
    with pytest.raises(UnsupportedError, match=reason):
        ask()
