"""A name that a variable of a Process is compared with stands, in a claim, for every whole number."""

import pytest

from derive import InputError
from numeric import check

QUEUE = "n : 0..; true -> 1 : n = n + 1; n > 0 -> 2 : n = n - 1"
PARITY = "n : 0..; m : 0..1; true -> 1 : n = n + 1; n > 0 -> 2 : n = n - 1; true -> 1 : m = 1 - m"


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (QUEUE, "prob(n > k) = 2**(-k - 1)"),
        (QUEUE, "mean(Max(n - k, 0)) = 2**-k"),
        (PARITY, "prob(m == 1 and n == k) = 2**(-k - 2)"),
    ],
)
def test_a_true_claim_about_every_count_is_proved(model, claim):
    assert check(model, claim).status == "proved"


@pytest.mark.parametrize("claim", ["prob(n > k) = 2**-k", "prob(n > k) > 1/1000", "prob(n >= k) < 1"])
def test_a_claim_that_fails_at_some_count_is_refuted(claim):
    assert check(QUEUE, claim).status == "refuted"


def test_a_count_may_be_confined_to_a_range():
    assert check(QUEUE, "prob(n > k) > 1/1000", over={"k": (0, 8)}).status == "proved"
    assert check(QUEUE, "prob(n > k) > 1/1000", over={"k": (0, 9)}).status == "refuted"


@pytest.mark.parametrize("claim", ["prob(m > 3) < 1", "prob(n > 3) < n"])
def test_a_misspelt_variable_and_a_variable_outside_its_brackets_are_refused(claim):
    with pytest.raises(InputError, match="unknown"):
        check(QUEUE, claim)
