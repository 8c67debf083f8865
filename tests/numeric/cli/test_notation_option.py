"""Plots and commands print the symbols of the field, or the author's."""

import pytest

import numeric
from numeric import plots
from numeric.cli import main

OWN = ["--notation", "mean_wait=W_q", "--notation", "rho=u"]


def run(capsys, *arguments):
    status = main(list(arguments))
    return status, "".join(capsys.readouterr())


@pytest.mark.parametrize(
    "command",
    [
        "formula M/M/1 mean_wait",
        "formula M/M/1 mean_wait --as latex --traffic light",
        "solve M/M/1 --load 0.5 --latex",
        "solve M/M/1 --load 0.5 --latex --proved",
        "sweep M/M/1 --load 0.5,0.6 --latex",
    ],
)
def test_a_command_takes_the_authors_symbols(command, capsys):
    assert "E[W]" in run(capsys, *command.split())[1]
    status, printed = run(capsys, *command.split(), *OWN)
    assert status == 0 and "W_q" in printed and "E[W]" not in printed


@pytest.mark.parametrize(
    "command",
    [
        "formula M/M/1 mean_wait --as json",
        "solve M/M/1 --load 0.5",
        "sweep M/M/1 --load 0.5,0.6",
        "derive M/M/1 --json",
        "formula M/M/1 mean_wait --notation W_q",
        "formula M/M/1 mean_wait --notation rho=v",
    ],
)
def test_symbols_that_cannot_be_used_are_refused(command, capsys):
    status, printed = run(capsys, *command.split(), *OWN)
    assert status == 2 and "--notation" in printed


def test_the_labels_of_a_plot_are_symbols():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = numeric.sweep("M/E2/c", {"rho": [0.2, 0.5, 0.8], "c": [[1], [2]]}, "mean_wait")
    ax = plots.sweep(result)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"load per server $\rho$", "mean waiting time $E[W]$")
    assert "$M/E_2/c$ queue" in ax.get_title()
    ax = plots.sweep(result, notation={"c": "s", "mean_wait": "W_q"})
    assert ax.get_ylabel().endswith("$W_q$") and ax.get_legend().texts[0].get_text() == "$s$ = 1"
    ax = plots.wait_tail(numeric.solve("M/M/1", {"rho": 0.5}), notation={"wait": "W_q"})
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time $t$, in mean service times", "$P(W_q > t)$")
    pyplot.close("all")
