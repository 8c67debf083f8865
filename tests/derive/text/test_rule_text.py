"""The text of a chain reads as it is meant, reads back, and is never executed."""

import copy
import pickle
import random
import re

import pytest
import sympy

import derive
import numeric
from derive import InputError, Process, ProductFormError, UnsupportedError, parse
from derive.text.quantities import Quantity, parse_claim, parse_quantity
from tests.rule_examples import RATES, ROOM, SETUP, random_rules, rules_text
from tests.tolerance import approx

PLAIN = Process("n : 0..; true -> lambda : n = n + 1; n >= 1 -> mu : n = n - 1")


@pytest.mark.parametrize(
    "text",
    [
        "n:0..;true->lambda:n=n+1;n>=1->mu:n=n-1;",
        "n : [0..∞]  # a job's count; not -> a rule\r\n\r\nTrue → λ : n = 1 + n\r\n¬ n < 1 → μ : n = n − 1",
        "true -> lambda : n = n + 1\nn ≥ 1 -> mu : n = n - 1\nn : 0..inf",
        'derive.Process("""\n  n : 0..\n  true -> lambda : n = n + 1\n  n >= 1 -> mu : n = n - 1\n""")',
        r"Process('n : 0..\ntrue -> lambda : n = n + 1\nn >= 1 -> mu : n = n - 1')",
    ],
)
def test_spellings_of_one_chain_are_equal(text):
    assert parse(text) == PLAIN and hash(parse(text)) == hash(PLAIN)


def test_names_that_are_no_variables_are_symbols_wherever_they_stand():
    model = Process("n : 0..K; n < N -> a : n = Min(n + b, K); n > 0 -> 1 : n = 0")
    assert [str(symbol) for symbol in model.symbols] == ["K", "N", "a", "b"]
    assert model.subs({"K": 3, "N": 2, "a": 0.5, "b": 2}) == Process(
        "n : 0..3; n < 2 -> 1/2 : n = Min(n + 2, 3); n > 0 -> 1 : n = 0"
    )


def test_a_symbol_in_a_condition_may_be_given_zero():
    model = Process("n : 0..1; a*b > 0 -> 1 : n = 1; true -> 1 : n = 0")
    assert model.subs({"a": 1}).subs({"b": 0}).process().states == [(0,)]


@pytest.mark.parametrize("seed", range(25))
def test_random_rules_read_back_from_their_repr_and_their_pickle(seed):
    model = Process(rules_text(*random_rules(random.Random(seed))))
    assert parse(repr(model)) == model == pickle.loads(pickle.dumps(model))


def test_a_symbol_with_other_assumptions_reads_back():
    model = Process(ROOM).subs({"K": sympy.Symbol("k;#", integer=True)})
    assert parse(repr(model)) == model != Process(ROOM)


def test_a_copy_keeps_the_lines_and_the_values_of_the_symbols():
    model = Process(SETUP).subs(RATES)
    assert b"derive.models" not in pickle.dumps(model)
    for twin in (pickle.loads(pickle.dumps(model)), copy.copy(model), copy.deepcopy(model)):
        assert twin.expression("mu + theta") == sympy.Rational(5, 4)
        assert twin.rules.rules[0].place.startswith("line 4")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("n > 0 -> 1 : nn = n - 1", "'nn' is not a declared variable. Did you mean n?"),
        ("n > 0 -> 1 : busy = 1", "Declare it on a line"),
        ("n > 0 -> 1", "with a condition, a rate and updates"),
        ("n > 0 : n = 0", "with a condition, a rate and updates"),
        ("n -> 1 : n = 0", "'n' is not a condition"),
        ("n > 0 & n < 3 -> 1 : n = 0", "Write and"),
        ("true -> 2 n : n = 0", "a * or a comma is missing"),
        ("true -> 1 : n == 0", "write updates as in"),
        ("true -> 1 : n = 0 and n = 1", "write updates as in"),
        ("true -> 1 : n = 0, n = 1", "n is updated twice"),
        ("true -> 0,5 : n = 0", "write 0.5"),
        ("true -> __import__('os') : n = 0", "unknown as a function"),
        ("n : 0..3", "n is declared twice"),
        ("m : 3", "write the range as in"),
        ("m : 3..1", "the range 3..1 is empty"),
        ("m : 0..1.5", "must be a whole number"),
        ("m : 0..n", "may not depend on a variable"),
        ("pi : 0..1", "cannot name a variable"),
    ],
)
def test_a_bad_line_is_named(line, cause):
    with pytest.raises(InputError, match=rf"^line 3 \(.*{re.escape(cause)}"):
        Process(f"n : 0..\n\n{line}\ntrue -> 1 : n = 0")


def test_two_unbounded_variables_are_refused_with_what_is_covered():
    with pytest.raises(UnsupportedError, match=r"line 2 .*both n and m are unbounded.*Covered are finite"):
        Process("n : 0..; m : 0..; true -> 1 : n = m")


WORDS = "n on 0 1 -1 9**9**9 1/0 .. : ; -> , = == < ( ) [ ] and or not true Min( ' # * ** - . e"
PIECES = [*WORDS.split(), "\n"]
PIECES += ["lambda", "sqrt(-1)", "open('written', 'w')", "().__class__", "Symbol('n')", "\0", "²", "None"]


@pytest.mark.parametrize("seed", range(6))
def test_mangled_text_is_read_or_refused_and_never_executed(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    draw, read = random.Random(seed), 0
    for _ in range(60):
        words = re.findall(r"\w+|->|==|\.\.|\n|\S", SETUP.replace("# jobs", ""))
        for _ in range(draw.randint(1, 2)):
            place = draw.randrange(len(words))
            words[place : place + draw.randint(0, 1)] = draw.choices(PIECES, k=draw.randint(0, 2))
        try:
            model = parse(" ".join(words))
            read += 1
            assert parse(repr(model)) == model
            model.process()
        except ProductFormError:
            continue
    assert read and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text",
    ["mean(n*(n - 1))", "prob(on == 1 and n > 3)", "law(n).ppf(0.99)", "law(n).var()", "law(n).decay_rate"],
)
def test_a_quantity_is_written_as_it_is_read(text):
    assert str(parse_quantity(text)) == text


def test_quantities_take_quotes_and_stand_in_claims():
    assert (
        parse_quantity("law('n').sf(2)") == parse_quantity("law(n).sf(n=2)") == Quantity("law.sf", ("n", 2))
    )
    (claim,) = parse_claim("prob(n = 1) = 2*mean(Min(n, 1))", [])
    assert claim.rhs == 2 * Quantity("mean", ("Min(n, 1)",)).as_expr()
    assert parse_quantity("wait.mean()").text is None


@pytest.mark.parametrize("text", ["law(n)", "mean()", "law(n).sf()", "law(n).median()", "prob(n > 1"])
def test_a_malformed_quantity_is_refused(text):
    with pytest.raises(derive.InputError):
        parse_quantity(text)


def test_mean_and_prob_may_still_name_symbols():
    model = "Queue(Exponential(1), Exponential(mean=mean))"
    assert numeric.check(model, "mean_number = mean/(1 - mean)").status == "proved"
    assert parse_quantity("wait.ppf(prob)").symbols == {sympy.Symbol("prob", positive=True)}


def test_a_rate_that_may_be_zero_asks_for_its_symbol_before_its_update_is_blamed():
    text = "n : 0..2; true -> c - n : n = n + 1; n > 0 -> 1 : n = 0"
    assert numeric.sweep(text, {"c": [2]}, "prob(n == 0)")["prob(n == 0)"] == approx([1 / 3], rel=1e-10)
