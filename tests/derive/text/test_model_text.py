import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational

from derive import (
    Coxian,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    ProductFormError,
    Queue,
    TooLargeError,
    parse,
)
from derive.record import to_text
from derive.text.bounded import substitute
from derive.text.expressions import parse_expression, parse_number
from derive.text.model_reader import CONSTRUCTORS

rho, lam, mu, a, b, k = sympy.symbols("rho lambda mu a b k", positive=True)


@pytest.mark.parametrize(
    "text",
    [
        "E2/E3/4",
        "E_2/E_3/4",
        "e2/e3/4",
        "E2|E3|4",
        " E2 / E 3\t/ 4\n",
        "E₂/E₃/4",
        "$E_{2}/E_{3}/4$",
        "\ufeffE2\u00a0/E3/４",
        "E2/E3/4/∞/FCFS",
        "# two stages (of arrival)\nE2/E3/4  # isn't large",
        "Queue(Erlang(2, rate=8×ρ), Erlang(3, mean=1), servers=2^2)",
        "Queue(\n  Erlang(k = 2, mean = 1/(4·ρ)),  # gaps\n  Erlang(3, 4 − 100%),\n  servers=2²,\n)",
    ],
)
def test_spellings_of_one_model_agree(text):
    assert parse(text) == Queue(Erlang(2, mean=1 / (4 * rho)), Erlang(3, mean=1), servers=4)


@pytest.mark.parametrize("text", ["M/M/1", "D/E2/3", "Ek/Er/c", "GI/Ek/1", "C2/C2/15", "H2/H2/2", "M/M/c"])
def test_shorthand_has_mean_service_time_one_and_load_rho(text):
    model = parse(text)
    assert sympy.simplify(model.service.mean) == 1
    assert sympy.simplify(model.load) == rho
    assert parse(repr(model)) == model


@pytest.mark.parametrize("text", ["C2/C2/3", "H2/H2/3"])
def test_two_phase_shorthand_takes_the_scv_of_each_law(text):
    model = parse(text).subs({"rho": 0.9, "scv_a": 2, "scv_s": 5})
    assert [sympy.simplify(law.scv) for law in (model.arrival, model.service)] == [2, 5]


def test_coxian_shorthand_for_any_number_of_servers_has_the_papers_letters():
    l1, l2, p1, m1, m2, q1, s = sympy.symbols("lambda1 lambda2 p1 mu1 mu2 q1 s", positive=True)
    assert parse("C2/C2/s") == Queue(Coxian([l1, l2], [p1]), Coxian([m1, m2], [q1]), s)


def test_names_that_python_or_sympy_reserve_are_positive_symbols():
    names = ["lambda", "S", "N", "E", "I", "gamma", "beta", "in", "Q"]
    assert parse_expression("+".join(names)) == sum(sympy.symbols(names, positive=True))
    assert parse_expression("λ/µ₁") == lam / sympy.Symbol("mu1", positive=True)


@pytest.mark.parametrize(
    "text", ["0.9", ".9", "9/10", "90%", "90 %", "9e-1", "1 − 0.1", "0.3×3", "9×10⁻¹", "3^2/10", "½ + 0.4"]
)
def test_numbers_are_exact_however_they_are_typed(text):
    assert parse_number(text, "x") == Rational(9, 10)


def test_a_decimal_keeps_thousands_of_digits():
    assert parse(f"Deterministic(0.{'9' * 3999})") == Deterministic(1 - Rational(1, 10**3999))


def test_operators_bind_as_in_mathematics():
    assert parse_expression("-a^2 + 2^3^2 - a/b/2 - (a - b) - a/(b/k)") == (
        -(a**2) + 512 - a / (2 * b) - a + b - a * k / b
    )


EVERY_KIND = [
    "Poisson(3)",
    "Queue(Hyperexponential([0.25, 0.75], [1, mu]), [Coxian([1, 2], [q]), ErlangMixture([1/3, 2/3], 2)])",
    "Queue(Exponential(lambda), PhaseType([1, 0], [[-2, 1], [1/2, -mu - 1/2]]), 2, batch=[0.5, 0.5])",
    "Queue(Transform(exp(1 - sqrt(1 + 2*s)), s), fit(m, 0.3), servers=Symbol('c', integer=True))",
    "Queue(Gamma(1/2, mean=pi), fit(1, 2, method='groenevelt'))",
    "Queue(MAP([[-3, 1], [0, -1]], [[3/2, 1/2], [1/4, 3/4]]), Exponential(mu), 2, capacity=K)",
    "Queue(MMPP([3, a], [[-1, 1], [q, -q]]), [Exponential(1), Exponential(2)], fastest_first=True)",
    "Uniform(0, 2)",
    "Lognormal(1, scv=2)",
    "Weibull(1.5, mean=exp(1))",
    "Lomax(2.5, mean=Symbol('ρ'))",
    "Deterministic(Symbol('\\\\alpha', positive=True))",
    "Empirical([0.2, 1/3, sqrt(2)])",
    "BreakdownQueue(Exponential(0.9), Exponential(1), servers=3, failure_rate=0.2, repair_rate=0.8)",
    "OnOffQueue(rates=[1, 2], to_on=[0.5, 0.3], to_off=[1.5, 2], service=Exponential(mu))",
    "StructuredProcess([Component(a={0: 3, 1: 1}, b={0: 2}, d={-1: mu}, count=2)])",
    "Process('n : 0..K; n < K -> lambda : n = n + 1; not n = 0 -> Min(n, 2)/3 : n = n - 1')",
    "ShortestDelay(Exponential(1/3), Erlang(3, rate=1), jockeying=True)",
]


@pytest.mark.parametrize("text", EVERY_KIND)
def test_every_kind_of_model_reads_back_from_its_repr(text):
    model = parse(text)
    assert parse(repr(model)) == model


def test_the_examples_use_every_constructor():
    assert [name for name in CONSTRUCTORS if not any(f"{name}(" in text for text in EVERY_KIND)] == []


@pytest.mark.slow
def test_a_hundred_thousand_samples_read_back():
    law = Empirical(np.random.default_rng(1).exponential(size=100_000))
    assert parse(repr(law)) == law


_EXPRESSIONS = st.recursive(
    st.sampled_from([a, b, lam, sympy.pi, Rational(2), Rational(3, 7)]),
    lambda inner: st.one_of(
        st.lists(inner, min_size=2, max_size=3).map(lambda parts: sympy.Add(*parts)),
        st.lists(inner, min_size=2, max_size=3).map(lambda parts: sympy.Mul(*parts)),
        inner.map(lambda x: 1 / x),
        inner.map(lambda x: sympy.exp(-x)),
        inner.map(sympy.sqrt),
    ),
    max_leaves=8,
)


@settings(max_examples=100)
@given(_EXPRESSIONS, _EXPRESSIONS)
def test_expressions_read_back_in_the_same_form(left, right):
    assert parse_expression(to_text(left - right)) == left - right


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a model"),
        ("hello", "not a model"),
        ("1 + (2)", "not a model"),
        ("M/M", "arrivals/service/servers"),
        ("M/M/4 5", "not a model"),
        ("gamma(2, mean=1)", "Did you mean Gamma"),
        ("M/M/0", "servers must be a positive integer"),
        ("M/M/2.5", "servers must be a positive integer"),
        ("E0/M/1", "positive integer"),
        ("X/M/1", "not a distribution"),
        ("M/G/2", "E2"),
        ("M/M/1/5/9", "unlimited population"),
        ("Exponential(2rho)", r"\* or a comma is missing between '2' and 'rho'"),
        ("Exponential(λμ)", "missing between 'lambda' and 'mu'"),
        ("Exponential(2(1 - rho))", r"\* or a comma is missing"),
        ("Exponential(mu(1 - rho))", r"write mu\*"),
        ("Exponential(0,9)", r"write 0\.9"),
        ("Erlang(2, rate=7,2)", r"write 7\.2"),
        ("Empirical([0,5, 1,5])", "ambiguous"),
        ("Erlang(1,000)", "ambiguous"),
        ("Exponentail(1)", "Did you mean Exponential"),
        ("Erlang(2, maen=1)", "Did you mean mean"),
        ("Erlang(2, mean=1, mean=2)", "once"),
        ("Erlang()", "missing"),
        ("Exponential(nan)", "finite"),
        ("Exponential(1/(1/0))", "division by zero"),
        ("Exponential(log(0))", "not finite"),
        ("Exponential(1", "never closed"),
        ("Exponential(3!)", "factorial"),
        ("Empirical('gaps.csv')", "must be a list"),
    ],
)
def test_bad_text_is_refused_with_its_cause(text, cause):
    with pytest.raises(ProductFormError, match=cause):
        parse(text)


@pytest.mark.parametrize(
    "inner",
    [
        "9**9**9",
        "9^9^9",
        "1e999999999",
        "1e-" + "9" * 30,
        "9" * 20_000,
        "(a + b)**10**6",
        "((a + b)**100)**100",
        "(a + b + c + d + e)**200",
        "2**(a + 10**9)",
        "2**1e-999",
        "12**0.123456789012",
        "exp(a + 10**9*log(2))",
        "exp(exp(exp(100)))",
        "factorial(10**9)",
        "factorial(factorial(20))",
        "binomial(10**9, 10**8)",
        "binomial(1e-999, 999)",
        "sqrt(7**4000 + 2)",
        "*".join(["9**4000"] * 100),
        "(" * 5000 + "1" + ")" * 5000,
        "-" * 9000 + "1",
        "a**" * 500 + "a",
        "1+" * 100_000 + "1",
        " " * 11_000_000 + "1",
    ],
    ids=lambda text: text[:24],
)
def test_text_past_the_limits_is_refused(inner):
    with pytest.raises(TooLargeError):
        parse(f"Exponential({inner})")


def test_values_for_symbols_are_held_to_the_limits_too():
    assert substitute(9**k**k + a, {k: Rational(2)}) == 6561 + a
    with pytest.raises(TooLargeError):
        substitute(9**k**k, {k: Rational(9)})


@pytest.mark.parametrize(
    "text",
    [
        "Exponential(open({0!r}, 'w'))",
        "Exponential(\"open({0!r}, 'w')\")",
        "Exponential(exp(\"open({0!r}, 'w')\"))",
        "Exponential(sympy.sympify(\"open({0!r}, 'w')\"))",
        "Transform(\"open({0!r}, 'w')\", s)",
        "Exponential(Symbol('x').__class__)",
        "Exponential([open({0!r}, 'w') for x in [1]])",
    ],
)
def test_text_is_never_executed(text, tmp_path):
    with pytest.raises(ProductFormError):
        parse(text.format(str(tmp_path / "made")))
    assert not list(tmp_path.iterdir())


_PIECES = [
    *(f"{name}(" for name in CONSTRUCTORS),
    *"()[]{},=:+-*/^%|'\"#.\\ \nρλ−×²<",
    *(
        "Exponential(1)",
        "0",
        "1",
        "2",
        "0.5",
        "1e3",
        "rho",
        "lambda",
        "None",
        "True",
        "'a'",
        "[1]",
        "()",
        "{}",
    ),
    *("mean=", "servers=", "batch=", "samples=", "moments=", "Symbol(", "exp(", "sqrt(", "Max(", "E2", "**"),
]


def _reads_or_is_refused(text):
    try:
        found = parse(text)
    except ProductFormError as error:
        assert str(error).strip() and "\n" not in str(error)
    else:
        assert parse(repr(found)) == found


@settings(max_examples=300)
@given(st.text(max_size=30) | st.lists(st.sampled_from(_PIECES), max_size=12).map("".join))
def test_any_text_gives_a_model_or_a_clear_error(text):
    _reads_or_is_refused(text)


@settings(max_examples=400)
@given(st.sampled_from(EVERY_KIND), st.integers(0, 110), st.integers(0, 4), st.sampled_from(_PIECES))
def test_a_damaged_model_gives_a_model_or_a_clear_error(text, place, cut, piece):
    place %= len(text)
    _reads_or_is_refused(text[:place] + piece + text[place + cut :])


def test_exponential_is_the_first_order_of_every_family():
    assert {parse(f"{law}/M/1").arrival for law in ("M", "E1", "H1", "C1")} == {Exponential(rho)}
