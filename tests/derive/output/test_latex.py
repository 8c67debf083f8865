import os
import random
import re
import shutil
import subprocess
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

import numeric
from derive import Erlang, InputError, Queue, derivation, latex_table, parse
from derive.output import latex, layout
from derive.output.escaping import escape, prose, symbol
from derive.output.printers import tex

x, y = sympy.symbols("x y")
i, n = sympy.symbols("i n", integer=True)
a = sympy.IndexedBase("a")
NAMES = [
    *("a_b_c", "x%", r"\input{x}", "λ", "µ₁", "Ω_é", "x^", "a^b^c", "x''_1", "_", "{", "$&#~", "速度"),
    *("[a]", "a b", "x_{", "lambda_", "", "a\nb", "x^'", "Alpha", "omicron", "\\", "ﬁ²"),
]

needs_pdflatex = pytest.mark.skipif(
    shutil.which("pdflatex") is None and not os.environ.get("CI"), reason="pdflatex is not installed"
)


def complaints(source, folder):
    """Compile a document, and return pdflatex's errors, overfull boxes and missing characters."""
    (folder / "page.tex").write_text(source, encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "page.tex"]
    subprocess.run(command, cwd=folder, capture_output=True, timeout=120, check=False)
    assert (folder / "page.pdf").exists()
    log = (folder / "page.log").read_text(errors="replace")
    return re.findall(r"^(?:!|Overfull|Missing character).*(?:\n.*){0,2}", log, re.MULTILINE)


def in_an_article(fragment):
    preamble = r"\documentclass{article}\usepackage{amsmath,amssymb,booktabs}"
    return rf"{preamble}\begin{{document}}{fragment}\end{{document}}"


def long_formula(seed):
    """Return a seeded formula that is far wider than a page."""
    rng = random.Random(seed)

    def build(depth):
        if depth == 0:
            return rng.choice(
                [x, y, a[rng.randint(1, 9)], sympy.Rational(rng.randint(1, 10**6), rng.randint(1, 99))]
            )
        parts = [build(depth - 1) for _ in range(rng.randint(2, 4))]
        total = sympy.Add(*parts)
        options = [
            total,
            total,
            sympy.Mul(*parts),
            parts[0] / (total + 1),
            sympy.sqrt(total),
            total ** parts[0],
        ]
        return rng.choice(
            [*options[:5], sympy.Sum(total * a[i], (i, 1, n)), -sympy.exp(total), (total + x) ** 3]
        )

    return build(4)


WIDE = [
    sympy.expand((x + y + 1) ** 12) / sympy.expand((x - y + 2) ** 9),
    sympy.Mul(*(x + j for j in range(60))),
    sympy.Mul(*(a[j] for j in range(80))) / sympy.Mul(*(a[j] for j in range(80, 160))),
    sympy.Integer(7) ** 400,
    sympy.Rational(7**300, 11**300),
    x * sympy.Rational(-(7**300), 11**300) + 13**200,
    sympy.Piecewise((sympy.expand((x + y) ** 20), x > 0), (0, True)),
    sympy.ImmutableMatrix(3, 3, lambda r, c: sympy.expand((x + r + 1) ** (c + 7))),
    sympy.ImmutableMatrix(sympy.eye(40)),
    *map(long_formula, range(12)),
]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("lambda", r"\lambda"),
        ("λ", r"\lambda"),
        ("mu1", r"\mu_{1}"),
        ("beta_{-1}", r"\beta_{-1}"),
        ("a_b_c", "a_{b,c}"),
        ("scv_s", r"\mathit{scv}_{s}"),
        ("mean_wait", r"\mathit{mean\_wait}"),
        ("x%", r"x\%"),
        (r"\input{x}", r"\mathit{\backslash input\{x\}}"),
    ],
)
def test_a_name_is_typeset_and_never_run(name, written):
    assert symbol(name) == tex(sympy.Symbol(name)) == written


def test_a_sentence_keeps_its_words_and_typesets_its_symbols():
    assert prose("50% of a mean_wait, if x_i <= mu") == r"50\% of a mean\_wait, if $x_{i}$~$\le$ $\mu$"
    assert (
        prose("(x z)^j, H^+ and z^((n+1)k) at -1") == r"($x$ $z$)${}^{j}$, $H^{+}$ and $z^{(n+1)k}$ at $-$1"
    )
    assert escape("Rouché & {co}") == r"Rouch\'{e} \& \{co\}"


@pytest.mark.slow
@pytest.mark.parametrize("expr", [expr for expr in WIDE if not expr.is_Matrix][:12], ids=lambda _: "")
def test_folding_keeps_the_value(expr):
    page = layout._Page(expr, 25, layout.TYPED, None)
    folded = page._folded(expr, 20)
    for name, value in (definition.args for definition in reversed(page.pending)):
        folded = folded.xreplace({name: value})
    point = {x: sympy.Rational(3, 70), y: sympy.Rational(1, 9), n: 2}
    found, expected = (
        side.subs(point).doit().replace(sympy.Indexed, lambda _, j: 1 / (1 + j)) for side in (folded, expr)
    )
    assert found == expected or abs((found / expected).evalf(30) - 1) < 1e-25


def test_a_name_folded_out_of_a_sum_shows_its_index():
    wide = sympy.expand((x + a[i]) ** 20) / sympy.expand((y + a[i]) ** 20)
    written = latex.equations(sympy.Sum(1 + wide, (i, 1, n)))
    assert set(re.findall(r"T_\{\d+\}(.{3})", written)) == {"(i)"}


def test_an_integer_longer_than_a_line_keeps_its_value():
    blocks = re.findall(r"- (\d+)(?: \\cdot 10\^\{(\d+)\})?", latex.equations(-(sympy.Integer(7) ** 400)))
    assert sum(int(block) * 10 ** int(power or 0) for block, power in blocks) == 7**400


def test_a_document_is_whole_and_a_fragment_is_not():
    steps = derivation(parse("M/M/2"))
    whole, fragment = steps.latex(), steps.latex(fragment=True)
    assert whole.startswith(r"\documentclass")
    assert whole.endswith("\\end{document}\n")
    assert "{document}" not in fragment
    for text in (whole, fragment):
        assert text.count("Source: Adan") == len(steps)
        assert r"\begin{equation}" in text


def test_every_shape_of_data_gives_the_same_table():
    expected = latex_table([[0.5, "a_b"], [1e-9, "50%"]], ["rho", "note"], digits=3)
    assert (
        "$\\rho$ & note \\\\\n\\midrule\n$0.500$ & a\\_b \\\\\n$1.00 \\times 10^{-9}$ & 50\\% \\\\"
        in expected
    )
    columns = {"rho": np.array([0.5, 1e-9]), "note": ["a_b", "50%"]}
    assert latex_table(columns, digits=3) == expected
    assert latex_table([{"rho": 0.5, "note": "a_b"}, {"rho": 1e-9, "note": "50%"}], digits=3) == expected
    assert latex_table(pytest.importorskip("pandas").DataFrame(columns), digits=3) == expected


def test_a_sweep_brings_its_parameters_and_no_more_digits_than_it_has():
    result = numeric.sweep(parse("M/M/1"), {"rho": [0.5, 0.75]}, ["mean_wait"])
    assert latex_table(result, digits=3) == latex_table(
        [[0.5, 1.0], [0.75, 3.0]], ["rho", "mean_wait"], digits=3, model="M/M/1"
    )
    with pytest.raises(InputError, match="digits=20"):
        latex_table(result, digits=20)


def test_a_table_keeps_exact_values_and_all_the_digits_asked_for():
    with mpmath.workdps(40):
        third = mpmath.mpf(1) / 3
    table = latex_table(
        {"exact": Fraction(1, 3), "long": third, "root": 1 - 2j, "none": float("nan")}, digits=30
    )
    assert all(text in table for text in (r"\frac{1}{3}", "0." + "3" * 30, " - 2.0", "none & --"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rows": [[1, 2], [3]]}, "row 2 has 1"),
        ({"rows": []}, "empty"),
        ({"rows": [[1]], "label": "a}b"}, "label"),
    ],
)
def test_a_misshapen_table_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        latex_table(**arguments)


@pytest.mark.slow
@needs_pdflatex
@pytest.mark.parametrize(
    "text",
    [
        "Ek/Er/c",
        "C2/C2/s",
        "H4/C4/3",
        "GI/Ek/1",
        "D/E2/3",
        "BreakdownQueue(Exponential(lambda), Exponential(mu), 2, theta, nu)",
        "OnOffQueue([a, b], [1, 2], [3, 4], Exponential(mu))",
        "ShortestDelay(Exponential(lambda), Erlang(3, 1))",
    ],
)
def test_each_family_compiles_and_fits_the_page(text, tmp_path):
    steps = derivation(parse(text))
    assert complaints(steps.latex(), tmp_path) == []
    assert complaints(in_an_article(steps.latex(fragment=True)), tmp_path) == []


@pytest.mark.slow
@needs_pdflatex
def test_long_formulas_fit_the_page(tmp_path):
    body = "\n\n".join(latex.equations(sympy.Eq(y, expr, evaluate=False)) for expr in WIDE)
    assert complaints(in_an_article(body), tmp_path) == []


@pytest.mark.slow
@needs_pdflatex
def test_any_name_and_any_label_compiles(tmp_path):
    letters = [sympy.Symbol(name, positive=True) for name in NAMES]
    powers = (s**2 + sympy.IndexedBase(s)[i] ** 2 + sympy.Function(s.name or "f")(x) ** 2 for s in letters)
    body = [
        *map(latex.equations, powers),
        *map(prose, NAMES),
        latex_table(
            [[name, s] for name, s in zip(NAMES, letters, strict=True)], caption=" ".join(NAMES), label="t:1"
        ),
        derivation(Queue(Erlang(letters[0], letters[1]), Erlang(3, letters[2]), 2)).latex(fragment=True),
    ]
    assert complaints(latex.document(" ".join(NAMES), "\n\n".join(body)), tmp_path) == []


@pytest.mark.slow
@needs_pdflatex
def test_a_long_and_wide_table_fits_its_document(tmp_path):
    columns = {f"mean_sojourn_{j}": np.geomspace(1e-9, 1e9, 150) for j in range(12)}
    assert complaints(latex_table(columns, document=True), tmp_path) == []
