import mpmath
import numpy as np
import pytest

from derive import Empirical, parse
from derive.output.typeset import latex
from numeric import display


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (0.7766867547599169, 12, "0.776686754760"),
        (np.float64(-2.5), 3, "-2.50"),
        (123456.0, 3, "1.23e+5"),
        (123.0, 3, "123"),
        (mpmath.mpf("1e-500"), 2, "1.0e-500"),
        (0.0, 10, "0"),
        (float("nan"), 10, "nan"),
        (2 - 0.00123456j, 5, "2.0000-0.0012i"),
    ],
)
def test_a_number_shows_the_promised_digits_and_no_more(value, digits, text):
    assert display.number(value, digits) == text


def test_users_text_stays_text_in_html():
    html = display.measures(parse("Exponential(Symbol('<b>'))"), {"<i>": 1.0}, 3).html()
    assert "<b>" not in html and "<i>" not in html and "&lt;b&gt;" in html


def test_a_long_sweep_shows_its_ends_and_counts_its_failures():
    reasons = np.array([""] * 99 + ["unstable"])
    table = display.points("M", {"x": np.arange(100)}, {"y": np.arange(100.0)}, reasons, 3)
    assert [row[0] for row in table.rows] == [*"01234", "...", "95", "96", "97", "98", "99"]
    assert "1 without a result" in table.caption and table.rows[-1][-1] == "unstable"


def test_many_samples_are_abridged_in_text_and_in_latex():
    law = Empirical(range(1, 2001))
    assert display.abridged(law) == "Empirical([1, 2, 3, ... 2,000 in all])"
    assert len(latex(law)) < 120 and "2,000 in all" in latex(law)


def test_a_model_is_typeset_with_greek_letters_and_fractions():
    assert r"\frac{\lambda}{2}" in latex(parse("Queue(Exponential(lambda/2), Exponential(1))"))
