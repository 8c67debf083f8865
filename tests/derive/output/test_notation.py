"""Quantities are printed in the symbols of the field, and a formula explains itself."""

import re

import pytest
import sympy

import numeric
from derive import InputError, closed_form, derivation, expansion, latex_table, parse
from derive.models.legend import Legend, named
from derive.output import printers, sentences
from derive.text.kendall import is_shorthand
from derive.text.quantities import IN_VARIABLES, PARAMETERS, Quantity
from tests.derive.output.test_latex import complaints, in_an_article, needs_pdflatex
from tests.setup_queue import SetupQueue

CHAIN = "n : 0..; true -> lambda : n = n + 1; n > 0 -> mu : n = n - 1"
QUICK = [
    ("M/M/1", "wait.sf(t)"),
    ("M/M/2", "number.pmf(n)"),
    ("M/G/1", "mean_wait"),
    ("GI/M/1", "prob_wait"),
    ("Ek/Er/1", "mean_sojourn"),
    ("M/M/1/K", "prob_loss"),
    ("M/D/2", "mean_queue"),
    ("M/E2/1", "sojourn.transform(s)"),
    ("Queue(Exponential(lambda), Gamma(a, mean=b))", "mean_wait"),
    (CHAIN, "prob(n > k)"),
]
SLOW = [
    ("M/M/c", "mean_wait"),
    ("M/M/c/K", "throughput"),
    ("E2/E3/4", "wait.sf(t)"),
    ("H2/H2/1", "mean_wait"),
    ("M/C3/1", "mean_wait"),
    ("D/E2/2", "mean_number"),
    ("M/M/1", "number.pgf(z)"),
    ("Queue(MMPP([a, b], [[-1, 1], [1, -1]]), Exponential(mu))", "mean_number"),
    ("Queue(Exponential(lambda), Exponential(mu), batch=[p, 1 - p])", "mean_wait"),
    ("Queue(Exponential(lambda), [Exponential(mu1), Exponential(mu2)])", "prob_empty"),
    ("BreakdownQueue(Exponential(lambda), Exponential(mu), 1, theta, nu)", "mean_number"),
    ("OnOffQueue([a], [b], [c], Exponential(mu))", "mean_number"),
    ("ShortestDelay(Exponential(lambda), Erlang(2, mu))", "mean_wait"),
]
FORMS = [*QUICK, *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW)]
DISPLAY = re.compile(r"\\begin\{(equation|gather|align)\*?\}(.*?)\\end\{\1\*?\}", re.DOTALL)
GREEK = "alpha|beta|gamma|delta|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|psi|omega"


def letters(source):
    """Return the letters of some LaTeX. Words, and the s of c_s^2 or the q of N_q, are none."""
    source = re.sub(r"\\(text|mathrm|operatorname|begin|end)\{[^}]*\}|(?<=[cN])_[sadq]|\[2ex\]", " ", source)
    return set(re.findall(rf"\\({GREEK})(?![a-z])", source)) | set(
        re.sub(r"\\[A-Za-z]+|[^A-Za-z]", "", source)
    )


def undefined(page):
    """Return the letters that are in no sentence, never alone on the left of =, and not summed over."""
    displays = [found[2] for found in DISPLAY.finditer(page)]
    said = " ".join(re.findall(r"\$(.*?)\$", DISPLAY.sub("", page)))
    sides = re.findall(r"(?:^|\\qquad )([^=\s,]+(?:\{[^=]*\})?) &?=", "\n".join(displays[1:]), re.MULTILINE)
    bound = re.findall(r"\\(?:sum|prod)_\{(\w)", " ".join(displays))
    return letters(" ".join(displays)) - letters(" ".join([said, *sides, *bound])) - {*"EPOe", "pi"}


def shown(name, own=None, model=None):
    expr = named(name, model)
    return printers.tex(expr, Legend(model, [expr], own).notation)


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("mean_wait", "E[W]"),
        ("wait.sf(t)", "P(W > t)"),
        ("prob_empty", "P(N = 0)"),
        ("mean_queue", "E[N_q]"),
        ("sojourn.moment(3)", "E[T^{3}]"),
        ("wait.transform(s)", "E[e^{- s W}]"),
        ("number_at_arrival.pgf(z)", "E[z^{N_a}]"),
        ("wait.ppf(0.99)", "F_{W}^{-1}(0.99)"),
        ("prob_loss", r"P_{\mathrm{loss}}"),
        ("mean(n^2)", "E[n^{2}]"),
        ("mean(Max(n, 0))", r"E{\left[\max\left(0, n\right)\right]}"),
        ("law(n).sf(3)", "P(n > 3)"),
        ("scv_s", "c_s^2"),
    ],
)
def test_a_quantity_is_printed_as_in_a_textbook(name, symbol):
    assert shown(name) == symbol


def test_every_quantity_has_a_symbol_and_a_definition():
    for path, roles in PARAMETERS.items():
        expr = Quantity(path, tuple("n" if r in IN_VARIABLES else sympy.Symbol("x") for r in roles)).as_expr()
        legend = Legend(None, [expr])
        for written in (printers.tex(expr, legend.notation), printers.line(expr, False, legend.notation)):
            assert not re.search(r"~|(mean|prob)\\?_|[a-z]\.[a-z]|wait|number|load|through", written), path
        assert legend.meanings() or roles[0] in IN_VARIABLES


@pytest.mark.parametrize(("model", "quantity"), FORMS)
def test_a_formula_defines_each_symbol_and_states_its_conditions(model, quantity):
    page = closed_form(model, quantity).latex()
    assert undefined(page) == set()
    assert "stability condition" in page or "finite capacity is always stable" in page
    assert ("The unit of time is the mean service time" in page) == (
        is_shorthand(model) and model != "M/C3/1"
    )
    assert not re.search(r"mean\\?_|scv|Queue\(|\.sf|of the model", page)


def test_a_formula_without_its_legend_is_seen_to_lack_definitions():
    assert undefined(closed_form("GI/M/1", "wait.sf(t)").latex(legend=False)) == {"W", "t", "psi"}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("E2/E3/4", "The E_2/E_3/4 queue, where rho is the load per server. The unit of time is"),
        ("H2/C2/1", "c_a^2 and c_s^2 are the squared coefficients of variation of the interarrival and"),
        ("M/M/2/10", "The M/M/2/10 queue, where rho is the offered load"),
        (
            "Queue(Erlang(2, lambda), Exponential(mu))",
            "lambda is the rate of each arrival stage and mu is the s",
        ),
        ("Queue(Exponential(rho), Exponential(2))", "rho is the arrival rate and the service rate is 2."),
        ("Queue(Exponential(a), Exponential(a), 2)", "a is the arrival rate and the service rate is a."),
        ("Queue(MAP([[-a]], [[a]]), Erlang(2, 1))", "The MAP/E_2/1 queue"),
        (
            SetupQueue(*sympy.symbols("a b c", positive=True)),
            "The setup queue, where a is the arrival rate, b",
        ),
        (CHAIN, "n -> n - 1 at rate mu if n > 0"),
    ],
)
def test_a_model_is_put_in_words(model, words):
    legend = Legend(parse(model) if isinstance(model, str) else model)
    assert words in sentences.text(legend.description(), legend.notation, unicode=False)


@pytest.mark.parametrize(
    ("model", "quantity", "condition"),
    [
        ("Queue(Exponential(lambda), Exponential(mu), 2)", "mean_wait", "stability condition lambda < 2*mu."),
        ("M/H2/1", "mean_wait", "c_s^2 >= 1,"),
        ("M/M/1", "number.pgf(z)", "for |z| <= 1,"),
        ("M/M/1", "number.sf(n)", "for n = 0, 1, ...,"),
        ("Queue(Exponential(1/2), Exponential(2))", "mean_wait", "The load is 0.25, so the model is stable."),
    ],
)
def test_the_conditions_are_those_of_the_model(model, quantity, condition):
    assert condition in closed_form(model, quantity).text(1000, unicode=False)


def test_an_authors_symbols_replace_the_defaults_everywhere():
    own = {"mean_wait": "W_q", "load": "u"}
    result = numeric.sweep("M/M/1", {"rho": [0.5]}, ["mean_wait"])
    for page in (
        closed_form("M/M/1", "mean_wait").latex(notation=own, document=True),
        expansion("M/M/1", "mean_wait").latex(notation=own),
        latex_table(result, caption="Waits", notation=own),
    ):
        assert "$W_q$ is the mean waiting time" in page and "$u$ is the load" in page
        assert "rho" not in page and "E[W]" not in page
    steps = derivation("E2/M/1")[:1]
    assert "rho" in steps.latex() and "rho" not in steps.latex(notation={"rho": "varrho0"}).replace(
        "varrho", ""
    )
    assert "rho" not in steps[0].text(unicode=False, notation={"rho": r"\bar{u}"})


@pytest.mark.parametrize(
    ("name", "own", "symbol"),
    [
        ("wait.sf(t)", {"wait": "W_q", "P": r"\mathbb{P}", "t": "x"}, r"\mathbb{P}(W_q > x)"),
        ("wait.sf(t)", {"wait.sf": r"\bar F"}, r"\bar{F}(t)"),
        ("wait.ppf(0.99)", {"wait.ppf(0.99)": "w_{99}"}, "w_{99}"),
        ("mean(n)", {"mean(n)": "L"}, "L"),
        ("mean_wait", {"mean_wait": "$E[W_q]$", "sigma": "s"}, "E[W_q]"),
        ("mean_wait", {"mean_wait": "Wbar"}, r"\bar{W}"),
        ("mean_wait", {"mean_wait": "5%&#"}, r"5\%\&\#"),
    ],
)
def test_each_kind_of_key_and_of_symbol_is_read(name, own, symbol):
    assert shown(name, own) == symbol


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"mean_wait": "rho"}, "mean_wait and rho would have the same symbol"),
        ({"mean_wait": "ρ"}, "same symbol"),
        ({"rho": "j"}, "same symbol"),
        ({"k": "y_{1}"}, "same symbol"),
        ({"k": "x", "r": r"\mathit{x}"}, "same symbol"),
        ({"mean_wiat": "W"}, "Did you mean mean_wait"),
        ({"rho": r"\input{x}"}, "not among the letters"),
        ({"rho": "x}"}, "never opened"),
        ({"rho": "x_a_b"}, "two scripts"),
        ({"rho": ""}, "from 1 to"),
        ({"rho": 3}, "given as text"),
        (["rho"], "maps names to symbols"),
    ],
)
def test_a_symbol_that_is_taken_or_unreadable_is_refused(own, message):
    with pytest.raises(InputError, match=message):
        closed_form("Ek/Er/1", "mean_wait").latex(notation=own)


def test_an_authors_symbol_may_not_be_how_another_quantity_is_written():
    with pytest.raises(InputError, match="same symbol"):
        latex_table({"mean_wait": [1], "mean_sojourn": [2]}, notation={"mean_wait": "E[T]"})


def test_a_default_letter_gives_way_to_the_models_own():
    assert shown("mean_number", model=parse("M/M/1/N")) == "E[L]"
    assert shown("load", model=parse("Queue(Exponential(rho), Exponential(2))")) == r"\varrho"
    assert shown("load", model=parse("M/M/1")) == r"\rho"
    twins = parse("Queue(Exponential(mu1), Exponential(mu_1))")
    assert shown("mu1", model=twins) != shown("mu_1", model=twins)
    page = closed_form("Queue(Deterministic(y1), Erlang(2, 1))", "mean_wait").latex()
    assert "$y_{1}$ is the mean" in page.replace("y_1", "y_{1}") and r"\tilde{y}_{j}" in page


@pytest.mark.slow
def test_pollaczek_khinchine_reads_as_in_a_textbook():
    page = closed_form("M/C3/1", "mean_wait").latex(notation={"service_time": "B", "load": "u"})
    assert r"E[W] = \frac{\lambda E[B^{2}]}{2 \left(1 - u\right)}" in page
    assert "$B$ is a service time" in page and page.endswith("stability condition $u < 1$.")


def test_a_fraction_in_a_sentence_has_its_denominator_in_brackets():
    p, mu = sympy.symbols("p mu")
    assert printers.tex((1 - p) / (2 * mu), inline=True) == r"\left(1 - p\right) / \left(2 \mu\right)"
    assert printers.tex(1 - 1 / (p * mu), inline=True) == r"1 - 1 / \left(\mu p\right)"


def test_terms_after_a_sum_are_seen_to_stand_outside_it():
    j, x = sympy.symbols("j x")
    assert printers.tex(sympy.Sum(1 / j, (j, 1, 2)) - x) == r"\left(\sum_{j=1}^{2} \frac{1}{j}\right) - x"


def test_a_variable_is_not_taken_for_the_quantity_of_its_name():
    chain = "load : 0..1; load == 0 -> a : load = 1; load == 1 -> b : load = 0"
    assert closed_form(chain, "mean(load)").text(unicode=False).startswith("E[load] = a/(a + b)")


def test_what_programs_read_keeps_its_names():
    form = closed_form("M/M/1", "wait.sf(t)")
    assert repr(form).startswith("wait.sf(t) = ") and form.to_dict()["quantity"] == "wait.sf(t)"
    assert "mean_wait" in repr(numeric.solve("M/M/1", {"rho": 0.5}))


def test_a_plain_word_in_a_users_table_stays_a_word():
    assert "load & note" in latex_table([[1, "mean_wait"]], ["load", "note"])
    assert r"mean\_wait" in latex_table([[1, "mean_wait"]], ["load", "note"])
    assert r"$\rho$ & $E[W]$" in latex_table([[1, 2]], ["load", "mean_wait"])


def test_a_notebook_shows_symbols_and_the_name_of_the_model():
    point = "E2/E3/4", {"rho": 0.5}
    for result in (
        numeric.solve(*point),
        numeric.sweep(*point),
        numeric.enclose("M/M/1", "mean_wait", point[1]),
    ):
        seen = re.sub(r"<sub>", "_", result._repr_html_())
        seen = re.sub(r"<[^>]*>", "", seen)
        assert "E[W]" in seen and re.search("E_2/E_3/4 queue|M/M/1 queue", seen)
        assert "mean_wait" not in seen and "Queue(" not in seen
    assert "E[W] &lt; 5" in numeric.check("M/M/1", "mean_wait < 5", points=2)._repr_html_()
    assert "$E_2/E_3/4$ queue" in parse("E2/E3/4")._repr_markdown_()
    assert "E[W]" in closed_form("M/M/1", "mean_wait")._repr_markdown_()


@pytest.mark.slow
@needs_pdflatex
def test_formulas_with_their_legends_compile_and_fit(tmp_path):
    pages = [closed_form(*case).latex() for case in QUICK + SLOW]
    odd = ["x^*", r"\overline{W}_{q}'", "E[X]", "5%&#~$", r"\text{a_b}", "é", r"\langle n\rangle"]
    form = closed_form("Ek/Er/1", "mean_wait")
    pages += [form.latex(notation={key: symbol}) for symbol in odd for key in ("y", "rho")]
    assert complaints(in_an_article("\n\n".join(pages)), tmp_path) == []


def test_a_bare_table_has_its_legend_in_comments():
    result = numeric.sweep("M/M/1", {"rho": [0.5]}, ["mean_wait"])
    comments = latex_table(result).partition("\\bottomrule\n")[2].splitlines()[:-1]
    assert all(line.startswith("% ") for line in comments)
    assert "$W$ is the waiting time of a job" in comments[0]


def test_a_stability_condition_does_not_start_with_a_minus_sign():
    model = "Queue(Coxian([a, b], [p]), Exponential(mu))"
    assert "condition a*b" in closed_form(model, "load").text(1000, False)


def test_a_law_of_a_process_is_typed_as_it_is_asked_for():
    chain = parse("n : 0..; true -> a : n = n + 1; n > 0 -> b : n = n - 1")
    for quantity in ("law(n).pmf(k)", "law(n).mean()"):
        assert repr(closed_form(chain, quantity)).startswith(f"{quantity} = ")


def test_an_expansion_of_a_finite_room_is_not_said_to_hold_at_any_load():
    assert "any load" in closed_form("M/M/1/3", "mean_wait").latex().replace("\n", " ")
    assert "any load" not in expansion("M/M/1/3", "mean_wait", "light", 3).latex().replace("\n", " ")


def test_a_formula_names_its_special_functions():
    impatient = "n : 0..; true -> a : n = n + 1; n > 0 -> 1 + (n - 1)*theta : n = n - 1"
    page = closed_form(impatient, "prob(n == 0)").latex()
    assert r"\gamma\left(" in page and r"The result uses the lower incomplete $\gamma$ function." in page
    assert "The result uses" not in closed_form(CHAIN, "prob(n == 0)").latex()
