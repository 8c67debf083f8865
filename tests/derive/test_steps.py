import json
import pickle
from dataclasses import replace

import pytest
import sympy

from derive import Derivation, InputError, Step, derivation, parse
from derive.algebra import vanishes
from derive.proofs import cancelled, checked, cited, equation, proved, residual
from derive.statements import same
from derive.steps import Evidence

x, y = sympy.symbols("x y")
i, n = sympy.symbols("i n", integer=True)
a = sympy.IndexedBase("a")


def step(name, establish=lambda: Evidence("cited", "a theorem"), rests_on=()):
    return Step(name, sympy.Eq(x, y), "Because.", "Somebody", establish, rests_on)


def square():
    """Return a step that says that y = 9 at x = 3."""

    def prove(statement):
        return proved([residual(statement).subs({x: 3, y: 9})], "at x = 3")

    return Step("square", sympy.Eq(y, x**2), "Because.", "Somebody", prove)


def test_a_proof_runs_once_and_only_when_its_status_is_asked_for():
    runs = []
    lazy = step("lazy", lambda: runs.append(1) or proved([x - x], "trivially"))
    steps = Derivation(parse("M/M/1"), "Title", [lazy])
    assert "lazy" in repr(steps)
    assert not runs
    assert (lazy.status, steps["lazy"].status, len(runs)) == ("proved", "proved", 1)


def test_an_empty_or_false_proof_fails_and_shows_in_every_output():
    assert proved([], "").status == checked([], "").status == checked([True, False], "").status == "failed"
    assert cancelled([], "").status == "failed"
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


def test_a_pickle_keeps_a_relation_that_sympy_could_decide():
    statement = sympy.Tuple(sympy.Lt(0, 1, evaluate=False), equation(x, x))
    stored = pickle.loads(pickle.dumps(replace(step("plain"), statement=statement)))
    assert stored.statement == statement


def test_a_pickled_step_judges_by_deriving_again():
    stored = pickle.loads(pickle.dumps(derivation("M/M/2")["lemma_4"]))
    count = sympy.Symbol("N")
    for copy in (stored, pickle.loads(pickle.dumps(stored))):
        assert copy.judge(sympy.Eq(count**3, 1)).status == "checked"
        assert copy.judge(sympy.Eq(count, 2)).status == "failed"


def test_evidence_without_an_argument_speaks_for_its_own_statement_alone():
    for fixed in (step("fixed"), pickle.loads(pickle.dumps(step("fixed")))):
        assert fixed.establish().status == fixed.judge(sympy.Eq(y, x)).status == "cited"
        assert replace(fixed, statement=sympy.Eq(x, 2 * y)).status == "failed"
        assert "own statement alone" in fixed.judge(sympy.Eq(x, 2 * y)).detail


def test_the_proof_sees_the_statement_that_is_judged():
    assert square().judge(sympy.Eq(y, 3 * x)).status == "proved"
    assert square().judge([sympy.Eq(y, 3 * sympy.Symbol("x", positive=True))]).status == "proved"
    assert square().judge(sympy.Eq(y, 2 * x)).status == "failed"
    assert replace(square(), statement=sympy.Eq(y, 2 * x)).status == "failed"
    assert square().establish().status == "proved"


@pytest.mark.parametrize(
    ("statement", "why"),
    [
        (True, "just True"),
        (sympy.false, "just False"),
        ((), "an equation where"),
        (y - x**2, "an equation where"),
        (sympy.Ne(y, x**2), "an equation where"),
        (sympy.Lt(y, x**2), "an equation where"),
        ((sympy.Eq(y, x**2), sympy.Eq(y, x**2)), "an equation where"),
        (equation(0, 0), "says nothing"),
        (equation((x + 1) ** 2, x**2 + 2 * x + 1), "says nothing"),
        (sympy.Eq(y, n), "no letter n"),
        (sympy.Eq(y, a[1]), "no letter a"),
        (equation(y, sympy.nan), "undefined"),
        (equation(sympy.ImmutableMatrix([y]), sympy.ImmutableMatrix([x**2])), "shapes"),
    ],
)
def test_a_statement_that_cannot_be_read_fails_with_the_reason(statement, why):
    status, detail = square().judge(statement)
    assert status == "failed"
    assert why in detail


def test_a_proof_that_breaks_on_another_statement_fails():
    status, detail = step("fragile", lambda statement: proved([1 // int(statement.rhs)], "")).judge(
        sympy.Eq(x, 0)
    )
    assert status == "failed"
    assert "ZeroDivisionError" in detail


@pytest.mark.parametrize("bad", ["y == x**2", None, 3, [sympy.Eq(x, y), "x"], {x: y}])
def test_only_sympy_objects_are_statements(bad):
    with pytest.raises(InputError, match="SymPy relation"):
        square().judge(bad)


def test_a_step_is_no_stronger_than_the_steps_that_it_rests_on():
    def with_status(name, status, *rests_on):
        return step(name, lambda: Evidence(status, "its own detail"), rests_on)

    steps = [
        *(with_status(status, status) for status in ("proved", "checked", "cited", "failed")),
        with_status("a", "proved", "proved"),
        with_status("b", "proved", "a", "checked"),
        with_status("c", "proved", "b", "cited"),
        with_status("d", "checked", "proved", "failed"),
        with_status("e", "proved", "d"),
    ]
    found = Derivation(parse("M/M/1"), "Title", steps)[4:]
    assert [s.status for s in found] == ["proved", "checked", "cited", "failed", "failed"]
    assert "rests on checked" in found["b"].evidence.detail
    assert found["b"].judge(sympy.Eq(y, x)).status == "checked"
    with pytest.raises(InputError, match="does not come before"):
        Derivation(parse("M/M/1"), "Title", steps[::-1])


def test_a_replaced_step_takes_down_those_that_rest_on_it():
    first = Derivation(parse("M/M/1"), "Title", [square(), step("later", rests_on=["square"])])
    second = Derivation(first.model, "Title", [replace(first[0], statement=sympy.Eq(y, x)), first[1]])
    assert (first["later"].status, second["later"].status) == ("cited", "failed")


def test_a_citation_covers_only_what_its_source_says():
    assert cited("A theorem", sympy.Eq(y, x), sympy.Eq(x, y)).status == "cited"
    assert cited("A theorem", sympy.Eq(y, 2 * x), sympy.Eq(x, y)).status == "failed"
    assert cited("A theorem", sympy.Eq(x, y), sympy.Eq(x, y), checked([False], "here")).status == "failed"


u, f = sympy.Symbol("u", positive=True), sympy.Function("f")


@pytest.mark.parametrize(
    ("given", "shown", "alike"),
    [
        (sympy.Eq(y * (1 - x), 1), sympy.Eq(y, 1 / (1 - x)), True),
        (sympy.Eq(1 / (1 - x), y), sympy.Eq(y * (1 - x), 1), True),
        (sympy.Eq((u + 1) * y, (u + 1) * x), sympy.Eq(x, y), True),
        (sympy.Eq(y, f(n * x - x)), sympy.Eq(y, f((n - 1) * x)), True),
        (sympy.Eq(y, sympy.Sum(a[i] + 1, (i, 1, 8))), sympy.Eq(y - 8, sympy.Sum(a[i], (i, 1, 8))), True),
        (sympy.Eq(x ** (n + 1), x * y), sympy.Eq(x**n, y), True),
        (sympy.Eq(y, a[1] + a[2]), sympy.Eq(y, sympy.Sum(a[i], (i, 1, 2))), True),
        (sympy.Eq(y, sympy.Sum(a[x], (x, 1, n))), sympy.Eq(y, sympy.Sum(a[i], (i, 1, n))), True),
        (sympy.Eq(2 * y, 2 * (1 + x) ** 100000), sympy.Eq(y, (1 + x) ** 100000), True),
        (sympy.Eq(y, (2 + x) ** 100000), sympy.Eq(y, (1 + x) ** 100000), False),
        (sympy.Eq((x - 1) * y, (x - 1) * x), sympy.Eq(x, y), False),
        (sympy.Eq(n * y, n * x), sympy.Eq(x, y), False),
        (sympy.Eq(y, 1), sympy.Eq(x * y, x), False),
        (sympy.Eq(x, 0), sympy.Eq(y, 0), False),
        (sympy.Gt(sympy.oo, 3 * f(x) + 1), sympy.Lt(f(x), sympy.oo), True),
        (sympy.Lt(f(x) ** 2, sympy.oo), sympy.Lt(f(x), sympy.oo), False),
        (sympy.Lt(f(x), 1000), sympy.Lt(f(x), sympy.oo), False),
        (sympy.Ne(3 * y, 3 * x), sympy.Ne(x, y), True),
        (sympy.Ne(x * y, x * x), sympy.Ne(x, y), False),
        (sympy.Gt(u * y, u * x), sympy.Lt(x, y), True),
        (sympy.Lt(-x, -y), sympy.Lt(x, y), False),
        (sympy.Le(x, y), sympy.Lt(x, y), False),
        (sympy.Lt(x * x, x * y), sympy.Lt(x, y), False),
    ],
)
def test_a_rearrangement_says_the_same_and_nothing_else_does(given, shown, alike):
    assert same(given, shown) is alike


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
