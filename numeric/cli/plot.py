"""``productform plot``."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import click

import numeric
from derive.errors import InputError
from derive.models.process import Process
from derive.text.expressions import parse_number
from derive.text.quantities import parse_quantity
from derive.values import Value
from numeric import plots
from numeric.cli import grids, inputs
from numeric.cli.jobs import jobs_option, processes
from numeric.cli.notation import notation_option
from numeric.plots.diagrams import a_process
from numeric.plots.figures import add_caption
from numeric.plots.labels import Labels

_PICTURES: dict[str, Any] = {
    "wait": plots.wait_tail,
    "sojourn": plots.sojourn_tail,
    "number": plots.number,
    "roots": plots.roots,
    "tree": plots.tree,
    "heat-map": plots.heat_map,
}


def _diagram(model: Process, up_to: Value | None, file: Path, notation: dict[str, str] | None) -> None:
    if file.suffix.lower() != ".tex":
        plots.check_output(file)
        plots.save(plots.diagram(model, up_to=up_to, notation=notation), file)
        return
    try:
        file.write_text(model.tikz(up_to, notation=notation), "ascii")
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None


@click.command("plot", short_help="Draw a solution, a sweep or a transition diagram.")
@inputs.model_input
@click.argument(
    "kind",
    type=click.Choice([*_PICTURES, "sweep", "diagram"], case_sensitive=False),
    required=False,
    metavar="[KIND]",
)
@click.option(
    "-o",
    "--output",
    "file",
    required=True,
    metavar="FILE",
    help="A .pdf, .svg or .png file; for a diagram also .tex.",
)
@click.option(
    "--up-to", metavar="X", help="Where the horizontal axis ends, for the kinds that have such an end."
)
@inputs.count_option("--levels", help="tree: how many compensation steps to draw; the default is 2.")
@click.option(
    "-q",
    "--quantity",
    metavar="Q",
    help="sweep: what to draw; by default mean_wait, or for rules the mean of the first variable.",
)
@grids.points_option
@jobs_option
@notation_option
@inputs.max_terms_option
def command(
    given: inputs.Given,
    kind: str | None,
    file: str,
    up_to: str | None,
    levels: int | None,
    quantity: str | None,
    points: Path | None,
    jobs: int,
    notation: dict[str, str] | None,
    **options: Any,
) -> None:
    """Draw a picture of MODEL.

    \b
    KIND is one of these:
      wait       the tail of the waiting time (the default)
      sojourn    the tail of the time in the system
      number     the distribution of the number of jobs in the system
      roots      the roots in the unit disc
      sweep      a quantity against a parameter (the default with a range or --points)
      tree       the compensation tree of ShortestDelay
      heat-map   p(m, n) of ShortestDelay
      diagram    the states and transitions of a Process (its default); a .tex file gets TikZ

    \b
    Examples:
      productform plot E2/E3/4 roots --load 0.9 -o roots.pdf
      productform plot M/E2/c --set rho=0.5:0.95:46 --set c=1,2,4 -q prob_wait -o waits.png
    """
    ranged = points or any(":" in text or "," in text for text in given.settings.values())
    kind = kind or ("sweep" if ranged else "diagram" if isinstance(given.model, Process) else "wait")
    for option, value, kinds in (
        ("--up-to", up_to, ("wait", "sojourn", "number", "heat-map", "diagram")),
        ("--levels", levels, ("tree",)),
        ("--quantity", quantity, ("sweep",)),
        ("--points", points, ("sweep",)),
    ):
        if value is not None and kind not in kinds:
            raise InputError(f"{option} is for {' and '.join(kinds)} plots, not for {kind}")
    os.environ["MPLBACKEND"] = "Agg"  # a file is written, so no screen is needed
    if kind == "diagram":
        _diagram(
            a_process(given.with_values(symbols=True)),
            parse_number(up_to, "--up-to") if up_to else None,
            Path(file),
            notation,
        )
        return
    plots.check_output(file)
    options = inputs.chosen(options)
    if kind == "sweep":
        usual = f"mean({given.model.rules.state[0]})" if isinstance(given.model, Process) else "mean_wait"
        asked = parse_quantity(quantity or usual, given.model.symbols)
        params, drawn = grids.grid(given, points, [asked]).params, str(asked)
        with processes(jobs) as pool:
            result = numeric.sweep(given.model, params, [drawn], executor=pool, **options)
        ax = plots.sweep(result, drawn, notation=notation)
    else:
        own = {"up_to": up_to and parse_number(up_to, "--up-to"), "depth": levels, "notation": notation}
        ax = _PICTURES[kind](numeric.solve(given.with_values(), **options), **inputs.chosen(own))
    labels = Labels(given.model if kind == "sweep" else given.with_values(), (), notation)
    add_caption(ax, labels.caption())
    plots.save(ax, file)
