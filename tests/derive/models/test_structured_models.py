import pickle
from fractions import Fraction

import pytest
import sympy

import derive
from derive import BreakdownQueue, Component, Erlang, Exponential, OnOffQueue, StructuredProcess
from tests.structured_examples import CASES, batch_service, one_server

lam, mu = sympy.symbols("lambda mu", positive=True)
ARRIVALS, SERVER = Component([(0, 0, 1, 1)]), Component([(0, 0, 2, -1)])
MM1 = [(0, "idle", 2), ("idle", 0, 1)]


@pytest.mark.parametrize(
    "model",
    [
        CASES["F"],
        CASES["H"],
        batch_service(lam, mu, 2, 3),
        one_server([(0, 1, lam, 0), (1, 0, 2, 2)], 2, mu),
        StructuredProcess(Component(functions=[sympy.Function(name) for name in "ABCD"], count=3)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_model_comes_back_from_its_text_and_from_a_pickle(model):
    assert derive.parse(repr(model)) == model == pickle.loads(pickle.dumps(model))
    assert hash(derive.parse(repr(model))) == hash(model)


def test_rate_tables_are_moves():
    tables = Component(a={0: 1}, b={2: 3}, c=[(2, 4)], d={-1: 5})
    assert tables == Component([(0, 1, 1), (0, 0, 3, 2), (1, 1, 4, 2), (1, 0, 5, -1)])


def test_loads_are_the_work_offered_over_the_capacity():
    assert CASES["F"].load == Fraction(1, 2)
    assert CASES["G"].load == Fraction(3, 4)
    assert sympy.simplify(batch_service(lam, mu, 3, 4).load - lam / (6 * mu)) == 0


def test_values_for_symbols_reach_the_boundary():
    assert batch_service(lam, mu, 2, 3).subs({"lambda": 2, "mu": 1.5}) == batch_service(2, 1.5, 2, 3)


@pytest.mark.parametrize("case", "BDFH")
def test_the_size_of_a_boundary_is_known_without_listing_it(case):
    shape = CASES[case].process()
    assert shape.boundary_size == len(set(shape.boundary()))
    assert shape.width == len(set(shape.configurations))


def test_shares_of_a_rate_may_miss_it_by_a_rounding():
    thirds = [(0, name, 2 / 3) for name in "xyz"] + [(name, 0, 1) for name in "xyz"]
    shape = StructuredProcess([ARRIVALS, SERVER], thirds).process()
    assert [rate for _, rate in shape.boundary_moves(shape.read(0))] == [Fraction(2, 3)] * 3


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Component(a={0: -1}, d={0: 1}), "from state 0 to state 1 with jump 0 must not be negative"),
        (lambda: Component([(0, 2, 1), (2, 0, 1)]), "classes: no moves lead to state 1 from state 0"),
        (lambda: Component(a={0: lam}, c={-1: 1}).subs({lam: 0}), "several closed classes"),
        (lambda: Component([(0, 0, 1, 0.5)]), "a jump must be an integer"),
        (lambda: Component([(0, 1)]), "source, target, rate, jump"),
        (lambda: Component([(0, 10**9, 1)]), "past the limits"),
        (lambda: Component(), "either moves"),
        (lambda: Component(functions="A B"), "four generating functions"),
        (lambda: Component(functions=["A", "B", "C", "\\input{x}"]), "is a name"),
        (lambda: StructuredProcess([(0, 0, 1, 1)]), "must each be a Component"),
        (lambda: StructuredProcess([SERVER]), "no component ever raises the level"),
        (lambda: StructuredProcess([ARRIVALS, SERVER], [("idle", 0, 1)]), "at the rate 2, but .* sum to 0"),
        (lambda: StructuredProcess([ARRIVALS, SERVER], [*MM1, (3, "idle", 1)]), "from the state 3"),
        (lambda: StructuredProcess([ARRIVALS, SERVER], [*MM1, ("idle", 1, 1)]), "only levels below"),
        (lambda: StructuredProcess([ARRIVALS, SERVER], [*MM1, ("idle", 0, -1)]), "must not be negative"),
        (lambda: StructuredProcess([ARRIVALS, SERVER], [*MM1, ("idle", (0, 1), 1)]), "is not a state"),
        (lambda: StructuredProcess([ARRIVALS, SERVER], MM1, jobs={"idel": 0}), "not among the states"),
        (lambda: StructuredProcess([Component([(0, 0, 1, 1)], lam), SERVER], MM1), "count must be a number"),
        (lambda: BreakdownQueue(Exponential(1), Erlang(2, 9), 2, 1, 1), "must be Exponential"),
        (lambda: BreakdownQueue(Erlang(2, 1), Exponential(9), 2, 1, 1), "must be Exponential"),
        (lambda: BreakdownQueue(Exponential(1), Exponential(9), 2, -1, 1), "failure_rate must not be"),
        (lambda: BreakdownQueue(Exponential(1), Exponential(9), 2, 1, 0), "repair_rate must be positive"),
        (lambda: OnOffQueue([1, 1], [1], [1, 1], Exponential(9)), "same length"),
        (lambda: OnOffQueue([0], [1], [1], Exponential(9)), "no job ever arrives"),
    ],
)
def test_a_bad_model_is_refused_with_the_cause(build, cause):
    with pytest.raises(derive.ProductFormError, match=cause):
        build()
