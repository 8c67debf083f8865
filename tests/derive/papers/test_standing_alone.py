"""A step that is shown alone defines its symbols, states its conditions, and speaks of the model at hand."""

import pickle
import re
from functools import cache

import pytest
import sympy
from sympy.core.function import AppliedUndef

from derive import Component, StructuredProcess, derivation, parse
from derive.output import names, references
from derive.papers import coxian, erlang, gi_erlang
from derive.statements import relations
from tests import textbook_chains as chains
from tests.arrivals import IN_PAIRS
from tests.derive.papers.judging import assert_rearranged_steps_stand, assert_spoilt_steps_fail
from tests.setup_queue import SetupQueue

BREAKDOWN = "BreakdownQueue(Exponential(lambda), Exponential(mu), 2, 1, 2)"
ROUTING = "ShortestDelay(Exponential(lambda), Erlang(2, rate=1))"
DENSE = "PhaseType([1/2, 1/2, 0], [[-9, 2, 1], [1, -4, 1], [3, 1, -8]])"
QUICK = ["M/M/1", "M/M/c", "M/E2/1", "E2/E3/4", "E2/M/3", "D/M/1", "GI/M/c", "M/G/1", "M/M/1/K", BREAKDOWN]
OTHERS = [
    *["M/M/2", "Ek/Er/c", "E2/M/1", "E4/E2/3", "H2/H2/1", "C2/C2/s", "Ek/C2/2", "C2/M/4", "C2/Er/1"],
    *["D/E2/1", "GI/Ek/1", "D/E3/4", "D/M/2"],
    *["M/D/c", "E2/G/1", "E2/D/1", "M/M/c/K", "M/M/3/3", "E2/E2/2/5"],
    ROUTING,
    "ShortestDelay(Exponential(rho), Erlang(r, rate=mu))",
    "ShortestDelay(Exponential(1), Exponential(1), jockeying=True)",
    "Queue(Exponential(1), [Erlang(2, 3), Exponential(mu)])",
    f"Queue({DENSE}, {DENSE}, 2)",
    "Queue(Lognormal(3, scv=2), [Coxian([2, 1], [1/2]), Erlang(2, 3)])",
    "Queue(Deterministic(2), Exponential(1), servers=2, batch=[1/2, 0, 1/2])",
    "Queue(Exponential(lambda), Erlang(3, mu), servers=c, batch=[1/2, 1/2])",
    "Queue(MMPP([3, 1], [[-1, 1], [2, -2]]), Exponential(2), 2)",
    f"Queue({IN_PAIRS!r}, Erlang(2, 4))",
    "OnOffQueue([1, 2], [1/2, 3/10], [3/2, 2], Exponential(6/5))",
    StructuredProcess(Component(functions="A B C D", count=sympy.Symbol("c", positive=True))),
    SetupQueue(0.5, 1, sympy.Rational(1, 3)),
    *(chains.SETUP, chains.REPAIRMAN, chains.INFINITE_SERVERS, chains.N_POLICY, chains.BULK),
]
CLASHING = [
    "Queue(Erlang(2, alpha), Erlang(3, x), servers=i)",
    "Queue(Exponential(mu), Exponential(lambda), servers=n)",
    "Queue(Exponential(rho), Exponential(p))",
    "Queue(Exponential(x), Coxian([w, theta], [j]), servers=2)",
    "Queue(Deterministic(t), Erlang(2, eta))",
    "Queue(Exponential(s), Gamma(z, mean=b))",
    "BreakdownQueue(Exponential(beta), Exponential(z), 2, a, n)",
    "ShortestDelay(Exponential(alpha), Erlang(2, rate=V))",
]
MODELS = [*QUICK, *(pytest.param(model, marks=pytest.mark.slow) for model in (*OTHERS, *CLASHING))]
derived = cache(derivation)
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: str(model)[:40])


def stem(name):
    """Return what is left of a name without its subscripts and its exponent."""
    parts = names.read(name) if isinstance(name, str) else name
    return names.spelt(parts.base) + parts.accent + parts.primes


def shape(letter):
    """Return a letter's stem, and how many subscripts and arguments it has."""
    name = str((letter.base if letter.is_Indexed else letter).name)
    below = len(list(filter(None, names.read(name).below.split(",")))) + len(getattr(letter, "indices", ()))
    return stem(name), below, len(letter.args) if isinstance(letter, AppliedUndef) else 0


def letters(expr):
    """Return the shapes of the letters in an expression, but for the indices of its sums."""
    runs = expr.atoms(sympy.Sum, sympy.Product, sympy.Integral, sympy.Subs)
    labels = {x.base.label for x in expr.atoms(sympy.Indexed)}
    labels |= {limit.args[3] for limit in expr.atoms(sympy.Limit)}  # its direction
    plain = expr.atoms(sympy.Symbol, sympy.MatrixSymbol) - {x for run in runs for x in run.variables} - labels
    return set(map(shape, plain | expr.atoms(sympy.Indexed, AppliedUndef)))


def stems(words):
    found = re.finditer(rf"(?:{names.IN_PROSE.pattern})(?:'(?!\w))*", words)
    return {stem(names.in_prose(match[0])) for match in found} - {"", "pi"}


def places(symbol):
    """Return the letters that stand for any subscript or argument in a definition, as i does in x_i."""
    name = str((symbol.base if symbol.is_Indexed else symbol).name)
    inner = getattr(symbol, "indices", symbol.args)
    return {stem(x) for x in (*names.read(name).below.split(","), *map(str, inner))}


def undefined(step):
    model = step.model
    own = {*model.symbols, *getattr(getattr(model, "rules", None), "state", ())}
    own = set(map(shape, own)) | {(f, 0, 1) for f in re.findall(r"Transform\((\w+)\(", repr(model))}
    entries = [
        x.symbol for x in step.symbols if isinstance(x.symbol, sympy.Symbol | sympy.Indexed | AppliedUndef)
    ]
    defined = own | set(map(shape, entries)) | {(x, 0, 0) for entry in entries for x in places(entry)}
    values = sympy.Tuple(
        step.statement, *step.conditions, *(x.value for x in step.symbols if x.value is not None)
    )
    said = stems(" ".join([step.reason, *(x.words for x in step.symbols)]))
    return (letters(values) - defined) | (said - {name for name, _, _ in defined})


@every_model
def test_every_letter_of_a_step_is_defined_in_it(model):
    assert {step.name: found for step in derived(model) if (found := undefined(step))} == {}


def test_a_letter_without_a_meaning_is_noticed(monkeypatch):
    right = coxian.glossary

    def without_w(setting):
        found = right(setting)
        del found.meanings["w"]
        return found

    monkeypatch.setattr("derive.papers.coxian.glossary", without_w)
    assert ("w", 0, 0) in undefined(derivation("C2/M/2")["separation"])


@every_model
def test_no_letter_has_two_meanings_in_a_step(model):
    for step in derived(model):
        shown = [sympy.latex(x.symbol) for x in step.symbols] + list(map(sympy.latex, step.model.symbols))
        assert len(set(shown)) == len(shown), step.name


@every_model
def test_no_relation_is_empty_or_said_twice(model):
    for step in derived(model):
        lines = list(step.statement) if isinstance(step.statement, sympy.Tuple) else [step.statement]
        assert len(set(lines)) == len(lines) and all(line.lhs != line.rhs for line in lines), step.name
        for run in step.statement.atoms(sympy.Sum, sympy.Product):
            assert all((high - low).is_nonpositive is not True for _, low, high in run.limits), step.name


@every_model
def test_a_step_refers_to_nothing_that_is_not_on_the_page(model):
    numbered = r"(?:(?:Lemma|Theorem|Assumption|Proposition|Remark) [\d.]+(?:\(\w+\))?|(?<![\w'])\([\d.]+\))"
    for step in derived(model):
        words = " ".join([step.reason, *(x.words for x in step.symbols)])
        words = re.sub(rf"{numbered} of [A-Z][\w, ]+ \(\d{{4}}\)|\(\d{{4}}\)", "", words)
        assert not re.search(rf"{numbered}|\b(the paper|above|1 (stage|server|phase|root)s)\b", words), (
            step.name
        )
        assert not re.search(r"\(\d", step.source) or references.cited(step.source), step.name


@pytest.mark.parametrize("model", ["M/M/1", "M/M/c", "E2/E3/4", "D/M/1"])
def test_orders_that_are_numbers_are_not_spoken_of_as_letters(model):
    for step in derived(model):
        assert not stems(" ".join([step.reason, *(x.words for x in step.symbols)])) & {"k", "r"}, step.name


def test_the_characteristic_equation_stands_alone_in_every_form():
    step = derived("E2/E3/4")["characteristic_equation"]
    assert [str(x.symbol) for x in step.symbols] == ["alpha", "x_i", "x_{-1}"]
    for shown in (step.text(10**4), step.latex(), step._repr_markdown_(), step.to_dict()["legend"]):
        for words in (
            "is the unknown",
            "root of unity",
            "is the load",
            "unit of time",
            "stability condition",
        ):
            assert words in shown


@pytest.mark.parametrize(
    ("model", "closing"),
    [
        ("M/C2/1", "x = θ;"),
        ("M/C2/s", "x = θ₁ + ... + θ_s;"),
        ("Queue(Exponential(1), [Erlang(2, 3), Exponential(2)])", "θ^(2) is θ for a server of kind 2"),
        ("E2/D/1", "B^*(s) = exp(-s) is"),
    ],
)
def test_the_characteristic_equation_says_all_that_is_needed_to_solve_it(model, closing):
    assert closing in derived(model)["characteristic_equation"].text(10**4, unicode=True)


def test_a_whole_derivation_defines_a_letter_once():
    text = derived("E2/E3/4").text(10**4)
    assert text.count("is the number of waiting jobs") == text.count("The unit of time") == 1


def test_the_measures_are_printed_as_in_the_textbooks():
    text = derived("M/M/c")["waiting_time"].text(10**4)
    assert "P(W > t) = " in text and "E[W] = " in text and "W is the waiting time of a job" in text


def test_a_special_case_states_its_condition():
    assert "This is for c = 1." in derivation("M/E2/c")["one_server_solution"].text(10**4)


def test_a_letter_that_the_model_has_taken_gets_its_prime_in_the_words_too():
    step = derivation(CLASHING[0])["characteristic_equation"]
    assert "when alpha' solves" in step.reason
    assert {str(x.symbol) for x in step.symbols} == {"alpha'", "x'_{i'}", "x'_{-1}"}


def test_a_pickled_step_keeps_its_legend():
    step = derived("M/M/c")["waiting_time"]
    assert str(pickle.loads(pickle.dumps(step))) == str(step)


def test_the_exponential_queue_has_the_formulas_of_the_textbooks():
    steps, rho = derived("M/M/1"), parse("M/M/1").load
    assert {step.status for step in steps} == {"proved"}
    assert [(str(x.lhs), str(x.rhs)) for x in steps["stages"].statement] == [
        ("lambda", "rho"),
        ("mu", "1"),
        ("rho", "lambda/mu"),
    ]
    assert steps["normalisation"].statement.rhs == 1 - rho
    assert steps["waiting_time"].statement[1].rhs.subs(sympy.Symbol("mu", positive=True), 1) == rho / (
        1 - rho
    )


@pytest.mark.parametrize(("model", "name"), [("M/M/1", "theorem_1"), ("E2/M/3", "lemma_2")])
def test_a_step_that_adds_nothing_is_still_found_by_name(model, name):
    steps = derived(model)
    assert name not in steps.names
    assert steps[name].status != "failed" and not undefined(steps[name])


@pytest.mark.parametrize(("model", "count"), [("M/E2/1", 2), ("E2/M/3", 3), ("E2/E3/4", 3)])
def test_poisson_arrivals_have_no_equation_for_a_later_stage(model, count):
    assert len(list(relations(derived(model)["balance_equations"].statement))) == count


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["M/M/c", "M/M/2", "M/M/1000", "M/E2/1", "E2/M/3", "D/M/1", "GI/M/c", "M/M/1/K", "M/M/3/3"]
)
def test_the_proof_of_a_special_case_sees_its_statement(model):
    assert_spoilt_steps_fail(derived(model))
    assert_rearranged_steps_stand(derived(model))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "model", "names"),
    [
        (erlang, "M/E2/2", "theorem_1 boundary_weights waiting_time"),
        (erlang, "E2/M/3", "theorem_1 boundary_weights waiting_time"),
        (gi_erlang, "D/M/1", "conolly_formula busy_period phases_found wait_tail number_over_time"),
    ],
)
def test_a_special_case_holds_in_the_markov_chain_as_it_is_shown(monkeypatch, family, model, names):
    """The general step's check takes the short statement as a stranger's, and evaluates it."""
    short = derived(model)
    monkeypatch.setattr(family, "case", lambda _, step: step)
    monkeypatch.setattr("derive.papers.glossary.specialised", lambda step: step)
    general = derivation(model)
    for name in names.split():
        assert general[name].statement != short[name].statement
        assert general[name].judge(short[name].statement).status == "checked", name
