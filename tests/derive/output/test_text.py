import re

import pytest
import sympy

from derive import Erlang, Queue, derivation, parse
from derive.methods.vandermonde import Family, null_weight
from derive.output import notebook
from derive.output.printers import line
from derive.output.terminal import Terminal

x, y, k = sympy.symbols("x y k")
i, j = sympy.symbols("i j", integer=True)
beta = sympy.IndexedBase("beta")


@pytest.fixture(scope="module")
def steps():
    return derivation(parse("C2/C2/15"))


@pytest.mark.parametrize(
    ("expr", "fancy", "plain"),
    [
        (beta[-1] ** (k + 1) / x**2, "β₋₁^(k+1)/x²", "beta_(-1)^(k+1)/x^2"),
        ((x**y) ** k, "(x^y)^k", "(x^y)^k"),
        (x ** (y**k), "x^(y^k)", "x^(y^k)"),
        (sympy.Le(y - x, 1), "y - x ≤ 1", "y - x <= 1"),
        (
            null_weight(Family(lambda i: beta[i], k), j),
            "1/(Π[i≠j](β_j - β_i))",
            "1/(prod[i!=j](beta_j - beta_i))",
        ),
    ],
)
def test_a_formula_reads_as_in_print(expr, fancy, plain):
    assert (line(expr), line(expr, unicode=False)) == (fancy, plain)


@pytest.mark.parametrize("width", [40, 80])
@pytest.mark.parametrize("unicode", [True, False])
def test_a_derivation_fits_the_terminal(steps, width, unicode):
    text = steps.text(width, unicode)
    assert max(map(len, text.splitlines())) <= width
    assert text.isascii() != unicode
    assert all(f"[{step.status}]" in text and step.name in text for step in steps)


def test_wrapping_loses_nothing_and_breaks_between_terms():
    expr = sympy.Eq(y, sympy.Add(*((x + n) ** n * beta[n] for n in range(2, 20))))
    rows = Terminal(50, True).equations(expr).splitlines()
    assert " ".join(row.strip() for row in rows) == line(expr)
    assert all(row.strip().startswith("+ ") for row in rows[1:])


def test_a_name_stays_text_in_a_terminal_and_in_a_notebook():
    name = "<b>$ab$</b> *[a](b)* \\href{c}\n\x1b[0m"
    steps = derivation(Queue(Erlang(2, sympy.Symbol(name, positive=True)), Erlang(2, 1), 2))[:1]
    assert "\x1b" not in str(steps)
    shown = steps._repr_markdown_()
    assert not any(markup in shown for markup in ("<b>", "$ab$", "[a](b)", "\\href", "\x1b"))


def test_a_notebook_gets_every_statement_as_display_mathematics(steps):
    shown = steps._repr_markdown_()
    assert len(re.findall(r"^\$\$.*\$\$$", shown, re.MULTILINE)) >= len(steps)
    assert steps[0]._repr_markdown_().count("$$") % 2 == 0
    assert notebook.equations(sympy.Eq(x, beta[0] ** 2)) == r"$$x = \beta_{0}^{2}$$"
