import json
import pickle

import pytest
import sympy

from derive import Derivation, InputError, Step, derivation, parse
from derive.proofs import checked, cited, proved, vanishes

x, y = sympy.symbols("x y")
i, n = sympy.symbols("i n", integer=True)
a = sympy.IndexedBase("a")


def step(name, establish=lambda: cited("a theorem")):
    return Step(name, sympy.Eq(x, y), "Because.", "Somebody", establish)


def test_a_proof_runs_once_and_only_when_its_status_is_asked_for():
    runs = []
    lazy = step("lazy", lambda: runs.append(1) or proved([x - x], "trivially"))
    steps = Derivation(parse("M/M/1"), "Title", [lazy])
    assert "lazy" in repr(steps)
    assert not runs
    assert (lazy.status, steps["lazy"].status, len(runs)) == ("proved", "proved", 1)


def test_an_empty_or_false_proof_fails_and_shows_in_every_output():
    assert proved([], "").status == checked([], "").status == checked([True, False], "").status == "failed"
    steps = Derivation(parse("M/M/1"), "Title", [step("good"), step("bad", lambda: proved([x], "x is 0"))])
    assert not steps.ok
    assert steps[:1].ok
    for text in (str(steps), steps.latex(), steps._repr_markdown_(), json.dumps(steps.to_dict())):
        assert "failed" in text.lower()


def test_names_are_unique_and_a_slip_gets_a_hint():
    with pytest.raises(InputError, match="two steps"):
        Derivation(parse("M/M/1"), "Title", [step("same"), step("same")])
    with pytest.raises(KeyError, match="Did you mean lemma_1"):
        Derivation(parse("M/M/1"), "Title", [step("lemma_1")])["lemma1"]


def test_a_derivation_pickles_with_its_evidence():
    steps = derivation(parse("M/M/2"))
    assert pickle.loads(pickle.dumps(steps)).to_dict() == steps.to_dict()


@pytest.mark.parametrize(
    ("expr", "zero"),
    [
        (x ** (n + 1) - x * x**n, True),
        (sympy.Sum(2 * a[i] + x, (i, 1, n)) - 2 * sympy.Sum(a[i], (i, 1, n)) - n * x, True),
        (
            sympy.Product(a[i] / (1 + a[i]), (i, 1, n)) * sympy.Product(1 + a[i], (i, 1, n))
            - sympy.Product(a[i], (i, 1, n)),
            True,
        ),
        ((x * y) ** n - x**n * y**n, True),
        ((-1 / x) ** n - (-1) ** n / x**n, True),
        (sympy.sin(x) ** 2 + sympy.cos(x) ** 2 - 1, True),
        (sympy.sqrt(x**2) - x, False),
        ((x * y) ** sympy.Symbol("k") - x ** sympy.Symbol("k") * y ** sympy.Symbol("k"), False),
        (sympy.Sum(x**i, (i, 1, n)) - n * x**i, False),
        (sympy.Sum(a[i], (i, 1, n)) - sympy.Sum(a[i], (i, 0, n)), False),
        (sympy.Rational(1, 10**400), False),
    ],
)
def test_only_what_is_zero_vanishes(expr, zero):
    assert vanishes(expr) is zero
