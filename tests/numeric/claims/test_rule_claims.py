"""Claims about a chain that is given by rules are proved from its closed forms."""

import pytest

from numeric import check
from tests import textbook_chains as chains


def test_the_formula_for_setup_times_is_proved_and_a_wrong_one_refuted():
    assert check(chains.SETUP, "mean(n) = lambda/(mu - lambda) + lambda/theta", points=4).status == "proved"
    assert check(chains.SETUP, "mean(n) = lambda/(mu - lambda) + mu/theta", points=4).status == "refuted"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (chains.N_POLICY, "mean(n) = lambda/(mu - lambda) + (N - 1)/2"),
        (chains.INFINITE_SERVERS, "law(n).pmf(k) = exp(-lambda/mu)*(lambda/mu)**k/factorial(k)"),
        (chains.BULK, "lambda = mu*mean(Min(n, 3))"),
        (chains.REPAIRMAN, "lambda*mean(3 - n) = mu*prob(n > 0)"),
    ],
)
def test_formulas_and_conservation_laws_are_proved(model, claim):
    assert check(model, claim, points=6).status == "proved"
