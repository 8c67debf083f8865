import json

import pytest
import sympy

import numeric
from derive import Erlang, Exponential, InputError, Queue, UnsupportedError, closed_form, parse
from tests.derive.closed_forms.programs import IN_OCTAVE, LANGUAGES, in_c, in_python, needs, run
from tests.marks import slow
from tests.tolerance import approx

HOSTILE = [sympy.Symbol(name, positive=True) for name in ("lambda", "I", "x); quit(", "end")]
CASES = [
    (parse("M/E3/1"), "mean_wait", [0.75]),
    (parse("M/E2/2"), "wait.sf(t)", [0.75, 1.5]),
    (parse("M/M/3"), "number.pmf(n)", [0.75, 1]),
    (parse("D/E3/1"), "wait.sf(t)", [0.75, 1.5]),
    (parse("E2/E3/2"), "number.pmf(n)", [0.75, 3]),
    slow(parse("BreakdownQueue(Exponential(a), Exponential(1), 3, 1/5, 4/5)"), "wait.sf(t)", [1.5, 0.5]),
    (parse("Queue(Erlang(3, rate=1), Erlang(2, rate=1))"), "mean_wait", []),
    (
        Queue(Erlang(3, rate=HOSTILE[0] * HOSTILE[1]), Exponential(HOSTILE[2] + HOSTILE[3])),
        "mean_wait",
        [1, 2, 1, 1],
    ),
]


@pytest.mark.parametrize(("model", "quantity", "arguments"), CASES)
@pytest.mark.parametrize("language", LANGUAGES)
def test_exported_code_runs_and_agrees_with_solve(language, model, quantity, arguments, tmp_path):
    form = closed_form(model, quantity)
    table = {symbol: sympy.Rational(x) for symbol, x in zip(form.symbols, arguments, strict=True)}
    expected = form.quantity.subs(table).of(numeric.solve(model, {s: table[s] for s in model.symbols}))
    assert float(language(form, [arguments], tmp_path)[0]) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("language", [in_python, IN_OCTAVE])
def test_a_sum_up_to_a_symbol_becomes_a_loop(language, tmp_path):
    form = closed_form("M/M/c", "prob_wait")
    assert float(language(form, [[3, 0.5]], tmp_path)[0]) == approx(9 / 38, rel=1e-12)  # Erlang's C
    assert "Sum[" in form.code("mathematica") and "Hold" not in form.code("mathematica")


@pytest.mark.parametrize(
    ("model", "missing"),
    [("M/M/200", "numbers past 1e300"), ("Queue(Lomax(3, mean=1/a), Erlang(2, 3))", "expint")],
)
def test_c_says_what_it_lacks(model, missing):
    with pytest.raises(UnsupportedError, match=f"^C has nothing for {missing}, which"):
        closed_form(model, "prob_wait").code("c")


@needs("gcc")
@pytest.mark.slow
@pytest.mark.parametrize(("model", "quantity", "arguments"), [CASES[j] for j in (0, 4, 6, 7)])
def test_optimised_c_compiles_without_warnings(model, quantity, arguments, tmp_path):
    form = closed_form(model, quantity)
    expected = form.evaluate(dict(zip(form.symbols, arguments, strict=True)))
    assert in_c(form, [arguments], tmp_path, "-O2") == approx([expected], rel=1e-8)


def test_mathematica_gets_a_definition_with_safe_names():
    code = closed_form("M/M/1", "prob_empty").code("mathematica")
    assert code.startswith("probEmpty[rho_] := ") and "!TrueQ[rho > 0 && 1 - rho > 0]" in code
    code = closed_form(*CASES[-1][:2]).code("mathematica")
    assert code.startswith("meanWait[capI_, end_, lambda_, xQuit_] := Module[{sigma, found}")
    assert "NSolve" in code and "Length[found] != 1" in code
    assert all(code.count(left) == code.count(right) for left, right in ("[]", "{}", "()"))


@pytest.mark.parametrize(
    ("model", "language", "error"),
    [
        ("M/M/1", "fortran", InputError),
        ("GI/M/1", "python", UnsupportedError),
        ("D/Ek/1", "c", UnsupportedError),
        ("M/M/c", "c", UnsupportedError),
    ],
)
def test_code_that_could_not_run_is_refused(model, language, error):
    with pytest.raises(error):
        closed_form(model, "mean_wait").code(language)


def test_long_systems_are_listed_only_in_the_full_form():
    form = closed_form("M/E3/2", "mean_wait")
    assert "listed in the full form" in " ".join(form.text().split())
    assert form.text(full=True).count("= 0") == len(form.definitions[-1].equations)
    assert json.loads(json.dumps(form.to_dict()))["definitions"][0]["condition"] == "Abs(y) < 1"
    assert r"\sum" in form._repr_markdown_()


@needs("pdflatex")
@pytest.mark.slow
@pytest.mark.parametrize(("model", "quantity", "arguments"), CASES)
def test_the_latex_compiles_within_the_margins(model, quantity, arguments, tmp_path):
    (tmp_path / "f.tex").write_text(closed_form(model, quantity).latex(document=True, full=True))
    log = run("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "f.tex", cwd=tmp_path)
    assert "Overfull" not in log
