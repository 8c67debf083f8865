"""``productform sweep``."""

from __future__ import annotations

import csv
import io
import sys
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

import click
import mpmath
import numpy as np

from derive.errors import ProductFormError
from derive.models.base import Model
from derive.output.tables import latex_table
from derive.progress import paused
from derive.text.cells import as_text
from derive.text.quantities import parse_quantity
from derive.values import exact
from numeric.cli import grids, inputs, output
from numeric.cli.jobs import jobs_option, processes
from numeric.cli.notation import notation_option, refuse_unless
from numeric.precision.adaptive import DEFAULT_DIGITS
from numeric.progress import progress_bar
from numeric.sweeps.running import Plan
from numeric.sweeps.workers import Workers

_PAPER_DIGITS = 6


def _parameter(value: Any, digits: int) -> str:
    """Write a parameter as a decimal, since a spreadsheet would take 1/3 for a date."""
    if isinstance(value, int | float):
        return repr(value)
    number = exact(value)
    kept = max(digits + 3, 17, *(len(str(r.q)) + len(str(r.p)) for r in [number] if r.is_Rational))
    with mpmath.workdps(kept + 5):
        return str(number if number.is_Integer else mpmath.nstr(mpmath.mpf(number.evalf(kept + 5)), kept))


def _headings(own: list[str], others: Iterable[str]) -> list[str]:
    """Put the titles of the table's other columns first, renamed if the sweep has such a column too."""
    return [*(f"input {title}" if title in own else title for title in others), *own]


def _columns(plan: Plan, grid: grids.Grid, workers: Workers) -> Generator[tuple[list[Any], ...]]:
    """Yield the other columns, the parameters, the quantities and the reasons, a chunk at a time."""
    others = [np.broadcast_to(cells, grid.shape) for _, cells in grid.others]
    done = 0
    with progress_bar("sweep") as report:
        report(0, plan.size)
        for rows in plan.chunks(workers):
            here = slice(done, done := done + len(rows.reasons))
            given = ([array.flat[here].tolist() for array in part] for part in (others, plan.params.values()))
            yield *given, [rows.values[name].tolist() for name in plan.job.quantities], list(rows.reasons)
            report(done, plan.size)


def _write(rows: Iterable[Sequence[str]]) -> None:
    """Write rows in one piece, so that an interrupt leaves none cut short."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    with paused() if sys.stdout.isatty() else nullcontext():
        sys.stdout.write(text.getvalue())
        sys.stdout.flush()


@click.command("sweep", short_help="Solve a model at many points, as CSV.")
@inputs.model_input
@grids.points_option
@inputs.quantity_option
@inputs.count_option("--digits", help="Give N correct digits; the default is 10 or more.")
@jobs_option
@click.option("--latex", is_flag=True, help="Print a booktabs table, to 6 digits or --digits.")
@notation_option
@inputs.max_terms_option
def command(
    given: inputs.Given,
    points: Path | None,
    quantities: list[str],
    digits: int | None,
    jobs: int,
    latex: bool,
    notation: dict[str, str] | None,
    **options: Any,
) -> None:
    """Solve MODEL at many points, and print a row of CSV for each. A point that is unstable or fails gets
    nan and a reason. Several ranges make a grid. Without -q, the columns are the scalar measures.

    \b
    A VALUE of --set or --load is one of these:
      0.9             one number
      1,2,4           a list
      1:10            whole numbers from 1 to 10
      0.1:0.99:90     90 points from 0.1 to 0.99
      1e-4:1:5:log    5 points in equal ratios

    \b
    Examples:
      productform sweep E2/E3/4 --set rho=0.1:0.99:90 > waits.csv
      productform sweep M/E2/c --set c=1:10 --load 0.8,0.9 -q mean_wait -q "wait.sf(1)"
      productform sweep M/E2/c --points points.csv --jobs 2
    """
    refuse_unless(latex, notation, "--latex")
    asked = [parse_quantity(text, given.model.symbols) for text in quantities]
    grid = grids.grid(given, points, asked)
    plan = Plan(given.model, grid.params, [*map(str, asked)] or None, digits, **inputs.chosen(options))
    headings = _headings([*plan.params, *plan.job.quantities, "reason"], (title for title, _ in grid.others))
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # a file must keep the text of the other columns
    with processes(jobs) as pool, closing(_columns(plan, grid, workers := Workers(pool))) as chunks:
        if latex:
            _print_latex(headings, chunks, digits, given.model, notation)
        else:
            _print_csv(headings, chunks, digits)
    if workers.lost:
        raise ProductFormError(workers.describe_loss(plan.size))


def _print_csv(headings: list[str], chunks: Iterable[tuple[list[Any], ...]], digits: int | None) -> None:
    shown = digits or DEFAULT_DIGITS
    waiting = [list(map(as_text, headings))]  # a sweep that is refused at its first point prints nothing
    for others, params, values, reasons in chunks:
        columns = [
            *(map(as_text, cells) for cells in others),
            *([_parameter(x, shown) for x in column] for column in params),
            *([output.full(x, shown) for x in column] for column in values),
            (reason and as_text(reason) for reason in reasons),
        ]
        _write([*waiting, *zip(*columns, strict=True)])
        waiting = []


def _print_latex(
    headings: list[str],
    chunks: Iterable[tuple[list[Any], ...]],
    digits: int | None,
    model: Model,
    notation: dict[str, str] | None,
) -> None:
    rows: list[Sequence[Any]] = []
    for others, params, values, reasons in chunks:
        typed = [[_parameter(x, 0) for x in column] for column in params]
        rows += zip(*others, *typed, *values, reasons, strict=True)
    width = len(headings) if any(row[-1] for row in rows) else len(headings) - 1  # drop empty reasons
    output.echo(
        latex_table(
            [row[:width] for row in rows],
            headings[:width],
            digits=digits or _PAPER_DIGITS,
            notation=notation,
            model=model,
        ).rstrip()
    )
