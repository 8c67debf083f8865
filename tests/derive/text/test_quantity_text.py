from types import SimpleNamespace

import pytest
import sympy

from derive import InputError, UnsupportedError
from derive.text.quantities import Quantity, parse_claim, parse_quantity

rho, t = sympy.symbols("rho t", positive=True)


@pytest.mark.parametrize(
    "text",
    ["mean_wait", "wait.sf(2)", "wait.ppf(0.99)", "wait.sf(1/3)", "number.var()", "probability((1, 2))"],
)
def test_a_quantity_is_written_as_it_was_typed(text):
    assert str(parse_quantity(text)) == text


def test_spellings_of_a_quantity_agree():
    wanted = Quantity("wait.ppf", (sympy.Rational(99, 100),))
    assert {parse_quantity(text) for text in ("wait . ppf( 99% )", "wait.ppf(q=0.99)")} == {wanted}
    assert parse_quantity("wait.mean") == parse_quantity("wait.mean()")


def test_a_quantity_follows_its_path_with_plain_arguments():
    solution = SimpleNamespace(
        load=0.5, probability=lambda state: state, wait=SimpleNamespace(sf=lambda x: 2 * x)
    )
    assert parse_quantity("load").of(solution) == 0.5
    assert repr(parse_quantity("probability([1, (2, 3)])").of(solution)) == "(1, (2, 3))"
    assert parse_quantity("wait.sf(t)").subs({t: sympy.Integer(4)}).of(solution) == 8
    with pytest.raises(UnsupportedError, match=r"does not have level\.pmf"):
        parse_quantity("level.pmf(1)").of(solution)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mean_wiat", "Did you mean mean_wait"),
        ("Mean_Wait", "Did you mean mean_wait"),
        ("mean wait", "Did you mean mean_wait"),
        ("wait.fs(2)", r"Did you mean wait\.sf"),
        ("wait", "is a distribution"),
        ("wait.sf", r"written as wait\.sf\(t\)"),
        ("wait.sf(0,5)", r"write 0\.5"),
        ("wait.sf(mean_wait)", "one number"),
        ("probability(1, 2)", r"probability\(\(1, 2\)\)"),
        ("probability(mean_wait)", "a state is"),
        ("2*mean_wait", "not a quantity"),
        ("model.__class__", "unknown"),
    ],
)
def test_a_bad_quantity_gets_a_hint(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text)


@pytest.mark.parametrize("text", ["wait.sf(t) = rho*exp((rho-1)*t)", "wait.sf(t) == ρ×exp((ρ−1)·t)"])
def test_a_claim_is_a_relation_between_quantities_and_symbols(text):
    (claim,) = parse_claim(text, [rho])
    assert (claim.rel_op, claim.rhs) == ("==", rho * sympy.exp((rho - 1) * t))
    assert claim.lhs == Quantity("wait.sf", (t,)).as_expr()


def test_a_chain_gives_each_link_unevaluated():
    links = parse_claim("0 < ρ ≤ mean_wait", [rho], lambda _: t)
    assert [(link.lhs, link.rel_op, link.rhs) for link in links] == [(0, "<", rho), (rho, "<=", t)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mean_wait", "equality or inequality"),
        ("mean_wait = 0,5*rho", r"write 0\.5"),
        ("mean_wait = 3rho", r"\* or a comma is missing"),
        ("mean_wait = rho(1 - rho)", r"write rho\*"),
        ("mean_wait = rh0", "Did you mean rho"),
        ("wait.sf(t) = e^t", r"exp\(x\)"),
        (r"mean_wait = \frac{1}{2}", "LaTeX"),
        ("mean_wait =", "cannot read"),
    ],
)
def test_a_bad_claim_gets_a_hint(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_claim(text, [rho])
