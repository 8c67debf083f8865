import pickle
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given

from derive import Coxian, Erlang, ErlangMixture, Exponential, Hyperexponential, PhaseType, Queue
from derive.laws.reduction import minimal
from derive.processes.configurations import blocks, configurations, level_sizes
from tests.strategies import phase_laws

s, mu = sympy.symbols("s mu", positive=True)


@pytest.mark.parametrize(
    "typed",
    [
        0.9,
        np.float64(0.9),
        np.float32(0.9),
        np.array(0.9),
        Fraction(9, 10),
        Decimal("0.9"),
        mpmath.mpf("0.9"),
        sympy.Float(0.9),
    ],
)
def test_a_number_means_the_decimal_that_was_typed(typed):
    assert Exponential(typed).rate == sympy.Rational(9, 10)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Exponential(0), "rate must be positive, not 0"),
        (lambda: Exponential(-2.5), "rate must be positive, not -2.5"),
        (lambda: Exponential(float("nan")), "finite number, not NaN"),
        (lambda: Exponential(sympy.oo), "finite"),
        (lambda: Exponential(1j), "real number"),
        (lambda: Exponential("__import__('os')"), "real number"),
        (lambda: Exponential(1, mean=1), "exactly one"),
        (lambda: Erlang(2.5, 1), "positive integer, not 2.5"),
        (lambda: Erlang(0, 1), "positive integer, not 0"),
        (lambda: Erlang(True, 1), "not True"),
        (lambda: Coxian([1, 2], [0.5, 0.5]), "one shorter"),
        (lambda: Coxian([1, 2], [1.5]), "probability"),
        (lambda: Hyperexponential([0.5, 0.4], [1, 2]), "sum to 0.9"),
        (lambda: Hyperexponential([Fraction(1, 3), Fraction(2, 3) + Fraction(1, 3**40)], [1, 2]), "off by"),
        (lambda: Hyperexponential([0.5, 0.5], [1, 2, 3]), "same length"),
        (lambda: ErlangMixture([], 1), "empty"),
        (lambda: PhaseType([1, 0], [[-1, 2], [0, -1]]), "subgenerator: row 0 sums to 1"),
        (lambda: PhaseType([1, 0], [[-1, -1], [0, -1]]), "subgenerator.*negative"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), "subgenerator.*never ends"),
        (lambda: PhaseType([1, 0], [[-1, 1]]), "square"),
        (lambda: Queue(Exponential(1), Exponential(2), servers=1.5), "servers must be a positive integer"),
        (lambda: Queue(Exponential(1), [Exponential(2)] * 2, servers=3), "lists 2 distributions"),
        (lambda: Queue(1, Exponential(2)), "arrival must be a distribution"),
        (lambda: Queue(Erlang(2, 1), Exponential(2), batch=[0.5, 0.6]), "batch"),
        (lambda: Exponential(mu).subs({"nu": 1}), "no symbol nu"),
        (lambda: Exponential(mu).subs({mu: -1}), "mu must be positive"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_floats_that_sum_to_one_within_rounding_are_normalised():
    assert Hyperexponential([1 / 3] * 3, [1, 2, 3]).probs == (sympy.Rational(1, 3),) * 3
    assert PhaseType([1, 0], [[-0.3, 0.1 + 0.2], [0, -1]]).exit_rates[0] == 0


def test_models_are_immutable_values_that_pickle():
    model = Queue(Erlang(2, mean=1), [Coxian([mu, 2], [0.5]), Exponential(3)])
    twin = Queue(
        Erlang(2, rate=2), (Coxian(np.array([mu, 2]), [Fraction(1, 2)]), Exponential(mean=Fraction(1, 3)))
    )
    assert len({model, twin, pickle.loads(pickle.dumps(model))}) == 1
    with pytest.raises(AttributeError, match="immutable"):
        model.servers = 3


@given(phase_laws())
def test_moments_are_the_derivatives_of_the_matrix_transform(law):
    transform = (sympy.Matrix([law.starts]) * (-law.subgenerator).inv() ** 2 * sympy.ones(law.phases, 1))[0]
    assert law.moment(2) == 2 * transform == law.transform(s).diff(s, 2).subs(s, 0)


@given(phase_laws())
def test_a_reduced_law_has_the_same_transform_and_one_phase_for_each_pole(law):
    reduced, transform = minimal(law), sympy.cancel(law.transform(s))
    assert sympy.cancel(reduced.transform(s) - transform) == 0
    assert reduced.phases == sympy.degree(sympy.denom(transform), s)


def test_blocks_conserve_probability_and_count_their_states():
    groups = [(Coxian([mu, 2], [0.25]), 2), (Erlang(3, 5), 1)]
    shape = ((2, 2), (3, 1))
    assert level_sizes(shape) == tuple(len(configurations(shape, n)) for n in range(4)) == (1, 5, 9, 9)
    for busy in range(3):
        moves, completions, starts = blocks(groups, busy)
        assert {sum(moves.row(i)) + sum(completions.row(i)) for i in range(moves.rows)} == {0}
        assert {sum(starts.row(i)) for i in range(starts.rows)} == {1}
