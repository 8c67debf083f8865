"""Transition diagrams: as data, as TikZ, as a plot, and from the command line."""

from pathlib import Path

import pytest
import sympy

from derive import InputError, Process, TooLargeError, UnsupportedError
from derive.models.process import by_levels
from derive.processes.diagram import Diagram
from numeric import plots
from tests import textbook_chains as chains
from tests.derive.output.test_latex import complaints, needs_pdflatex

ODD_NAMES = Process(
    r"my_n : 0..2; my_n < 2 -> Symbol('\\input{x}$%', positive=True) : my_n = my_n + 1;"
    "my_n > 0 -> a_b_c : my_n = 0"
)


def arrows(model, up_to=None):
    diagram = Diagram(by_levels(model), up_to)
    names = [",".join(map(str, node.values)) or "..." for node in diagram.nodes]
    return {f"{names[x.source]} > {names[x.target]}: {x.rate}" for x in diagram.arrows}


def test_a_diagram_has_each_transition_of_the_levels_that_it_shows():
    assert arrows(chains.SETUP, 1) == {
        *("0,0 > 1,0: lambda", "1,0 > 1,1: theta", "1,1 > 0,0: mu"),
        *("1,0 > ...: lambda", "1,1 > ...: lambda", "... > 1,1: mu"),
    }
    assert {"1 > 0: mu + xi", "2 > 0: xi", "... > 0: xi"} <= arrows(chains.CATASTROPHES)
    assert {"N - 1,0 > N,1: lambda", "... > N - 1,0: lambda"} <= arrows(chains.N_POLICY)
    assert "c + 1 > c: c*mu + theta" in arrows(chains.ERLANG_A)
    assert not any("..." in arrow for arrow in arrows(chains.REPAIRMAN))


def test_an_arrow_bends_round_the_states_that_it_passes():
    diagram = Diagram(by_levels(chains.CATASTROPHES))
    resets = [x for x in diagram.arrows if x.rate == sympy.Symbol("xi", positive=True)]
    assert len(resets) == 4
    assert all(abs(x.label.imag) > diagram.radius / diagram.unit for x in resets)


def test_names_stay_text():
    assert r"\input" not in ODD_NAMES.tikz()
    assert not any(text.get_parse_math() for text in plots.diagram(ODD_NAMES).texts)


@pytest.mark.slow
@needs_pdflatex
@pytest.mark.parametrize("model", [chains.ERLANG_A, ODD_NAMES])
def test_the_picture_compiles_and_fits_the_page(model, tmp_path):
    assert not complaints(model.tikz(document=True), tmp_path)


def test_the_command_writes_tikz_or_a_figure(run):
    run("plot", chains.SETUP.text, "diagram", "--up-to", "2", "-o", "setup.tex")
    assert Path("setup.tex").read_text() == chains.SETUP.tikz(2)
    run("plot", chains.SETUP.text, "--set", "mu=2", "-o", "setup.svg")
    assert "<svg" in Path("setup.svg").read_text()


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(UnsupportedError, match="rules of a Process"):
        plots.diagram("M/M/1")
    with pytest.raises(InputError, match="whole number"):
        chains.SETUP.tikz(2.5)
    for last in (150, 10**9):
        with pytest.raises(TooLargeError, match="200 states"):
            chains.SETUP.tikz(last)
