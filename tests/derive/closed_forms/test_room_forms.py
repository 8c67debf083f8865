"""The closed forms of a finite room are the known ones, and agree with ``solve`` at every load."""

import math

import pytest
import sympy

import numeric
from derive import closed_form, expansion
from derive.errors import InputError, UnsupportedError
from tests.derive.closed_forms.programs import LANGUAGES
from tests.tolerance import approx

QUANTITIES = (
    "prob_loss throughput mean_number mean_wait wait.sf(0.7) first_wait.pdf(0.7) sojourn.sf(0.7) "
    "sojourn.var() number.pmf(n) number_at_departure.sf(n) sojourn.transform(0.3) number.pgf(0.5) "
    "sojourn.decay_rate"
)
POINTS = [
    {"rho": 0.5, "c": 1, "K": 4, "n": 2},
    {"rho": 1, "c": 3, "K": 6, "n": 1},
    {"rho": 2, "c": 2, "K": 3, "n": 3},
]
UNLIKE = "Queue(Exponential(rho), [Erlang(2, mean=1), Exponential(3)], batch=[1/2, 1/2], capacity=3)"


@pytest.mark.parametrize(
    "model",
    [
        UNLIKE,
        *(pytest.param(m, marks=pytest.mark.slow) for m in ("M/M/c/K", "M/M/1/K", "M/M/c/c", "M/M/2/30")),
    ],
)
def test_formulas_agree_with_the_solver_below_at_and_above_load_one(model):
    for quantity in QUANTITIES.split():
        form = closed_form(model, quantity)
        for point in POINTS:
            solution = numeric.solve(model, {str(s): point[str(s)] for s in form.model.symbols})
            asked = form.quantity.subs({n: sympy.Integer(point["n"]) for n in form.quantity.symbols})
            found = form.evaluate({str(s): point[str(s)] for s in form.symbols})
            assert float(found) == approx(asked.of(solution), rel=1e-10), (quantity, point)


def test_the_loss_of_one_server_is_the_textbook_formula():
    form = closed_form("M/M/1/K", "prob_loss")
    K, rho = form.symbols
    (at_one, _), (elsewhere, _) = form.expr.args
    assert at_one == 1 / (K + 1)
    assert sympy.simplify(elsewhere - (1 - rho) * rho**K / (1 - rho ** (K + 1))) == 0


@pytest.mark.parametrize("load", [0.5, 1, 3])
def test_kernels_and_exported_code_take_any_load(load):
    weights = [(2 * load) ** n / math.factorial(min(n, 2)) / 2 ** max(n - 2, 0) for n in range(6)]
    form, names = closed_form("M/M/c/K", "prob_loss"), {}
    exec(form.code("python"), names)  # noqa: S102
    for function in (numeric.kernel(form), names["prob_loss"]):
        assert float(function(5, 2, load)) == approx(weights[-1] / sum(weights), rel=1e-8)
    with pytest.raises(InputError, match="below the number of servers"):
        numeric.kernel(form)([5, 3, 2], [1, 4, 2], load)


@pytest.mark.slow
@pytest.mark.parametrize("language", LANGUAGES)
def test_each_language_takes_load_one_and_refuses_too_small_a_room(language, tmp_path):
    *found, refused = language(closed_form("M/M/2/K", "prob_loss"), [(3, 1), (2, 2), (1, 0.5)], tmp_path)
    assert found == approx([2 / 7, 8 / 13], rel=1e-8) and math.isnan(refused)


def test_an_unlimited_queue_loses_nothing():
    assert closed_form("E2/E3/4", "prob_loss").expr == 0
    assert str(closed_form("E2/E3/4", "throughput").expr) == "4*rho"


def test_a_short_room_has_an_expansion():
    form = expansion("M/M/1/2", "prob_loss", order=3)
    (rho,) = form.symbols
    assert sympy.expand(form.expr) == rho**2 - rho**3


def test_only_exponential_laws_leave_the_capacity_a_symbol():
    with pytest.raises(UnsupportedError, match="needs a number for K"):
        closed_form("E2/M/1/K", "prob_loss")


def test_the_wait_has_no_finite_decay_rate_where_the_symbols_leave_no_waiting_place():
    form = closed_form("M/M/c/K", "wait.decay_rate")
    for capacity, rate in ((2, sympy.oo), (3, 2)):
        point = {"c": 2, "K": capacity}
        assert form.expr.subs({s: point[s.name] for s in form.expr.free_symbols}) == rate


def test_an_infinite_case_is_not_evaluated():
    with pytest.raises(UnsupportedError, match="no finite value here"):
        closed_form("M/M/1/K", "wait.decay_rate").evaluate({"K": 1, "rho": 2})


def test_a_sum_that_is_exactly_zero_is_evaluated_as_zero():
    form = closed_form("M/M/c/K", "sojourn.cdf(t)")
    assert form.evaluate({"rho": 0.7, "c": 3, "K": 5, "t": 0}) == 0
