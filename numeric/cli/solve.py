"""``productform solve``."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import click

from derive.errors import InputError, PrecisionError, ProductFormError, TooLargeError
from derive.models.base import Model
from derive.output.tables import latex_table
from derive.text.quantities import Quantity, parse_quantity
from numeric import display
from numeric.cli import inputs, output
from numeric.cli import proved as proofs
from numeric.cli.notation import notation_option, refuse_unless
from numeric.solution import Solution
from numeric.solvers import solve

READING_DIGITS = 12
_FEW_TERMS = 100


def for_reading(model: Model, options: dict[str, Any]) -> Solution:
    """Solve a small model to 12 digits. A large one gets the default 10, as two more may take minutes."""
    few = {**options, "max_terms": min(options.get("max_terms", _FEW_TERMS), _FEW_TERMS)}
    with suppress(TooLargeError, PrecisionError):
        solution = solve(model, None, READING_DIGITS, **few)
        solution.summary()
        return solution
    return solve(model, **options)


def measures(solution: Solution, quantities: Iterable[Quantity]) -> dict[str, Any]:
    """Return the scalar measures and further quantities, by name. Any notes on the model go to stderr."""
    for note in getattr(solution, "notes", ()):
        output.echo(f"note: {note}", err=True)
    return solution.summary() | {str(quantity): quantity.of(solution) for quantity in quantities}


def collisions(solution: Solution) -> list[str]:
    """Describe the roots that coincide, or say why not. The measures are right in either case."""
    try:
        return [str(found) for found in getattr(solution, "degeneracies", ())]
    except ProductFormError as refusal:
        return [f"Roots may coincide, but they cannot be described: {refusal}"]


def _terms_table(solution: Solution) -> display.Table:
    rows = [
        (str(term.label), *(display.number(x, solution.digits) for x in (term.root, term.weight)))
        for term in solution.terms
    ]
    return display.Table("Product forms", ("label", "root", "weight"), rows)


@click.command("solve", short_help="Compute a model's measures.")
@inputs.model_input
@inputs.count_option("--digits", help="Give N correct digits; the default is 10 or more.")
@inputs.quantity_option
@click.option("--terms", is_flag=True, help="List the product forms: their roots and weights.")
@click.option("--proved", is_flag=True, help="Give intervals that are proved to hold the measures.")
@inputs.json_option
@click.option("--latex", is_flag=True, help="Print the measures as a booktabs table.")
@notation_option
@inputs.solver_options
def command(
    given: inputs.Given,
    digits: int | None,
    quantities: list[str],
    terms: bool,
    proved: bool,
    as_json: bool,
    latex: bool,
    notation: dict[str, str] | None,
    **options: Any,
) -> None:
    """Solve MODEL and print its measures.

    \b
    Examples:
      productform solve E2/E3/4 --load 0.9
      productform solve E2/E3/4 --arrival-rate 0.72 --mean-service 5
      productform solve E2/E3/4 --load 0.9 --proved --digits 20
      productform solve M/E2/3 --load 95% -q "wait.sf(2)" -q "wait.ppf(0.99)" --digits 30
      productform solve "Queue(Exponential(lambda), fit(1, 5), servers=2)" --set lambda=3/2 --json
      productform solve "Queue(Empirical('gaps.csv', column='gap'), Erlang(2, mean=1), servers=2)"
    """
    inputs.one_format(json=as_json, latex=latex)
    refuse_unless(latex, notation, "--latex")
    asked = [parse_quantity(text) for text in quantities]
    model, options = given.with_values(), inputs.chosen(options)
    if proved:
        inputs.one_format(proved=proved, terms=terms)
        if options:
            raise InputError(f"--proved has its own limits, and takes no --{min(options).replace('_', '-')}")
        output.echo(proofs.written(proofs.measures(model, asked, digits), as_json, latex, notation))
        return
    solution = solve(model, None, digits, **options) if digits or as_json else for_reading(model, options)
    values = measures(solution, asked)
    terms = terms or list(values) == ["load"]  # a process without a boundary has nothing else
    degeneracies = collisions(solution)
    if as_json:
        more: dict[str, Any] = {"terms": [term._asdict() for term in solution.terms]} if terms else {}
        more |= {"degeneracies": degeneracies} if degeneracies else {}
        found = {"model": repr(model), "digits": solution.digits, **values, **more}
        output.echo(output.to_json(found, solution.digits))
    elif latex:
        inputs.one_format(latex=latex, terms=terms)
        output.echo(latex_table(values, digits=solution.digits, notation=notation, model=model).rstrip())
    else:
        table = "\n".join(
            [display.measures(model, values, solution.digits).text(), *given.unit_for_a_table()]
        )
        output.echo("\n\n".join([table, *([_terms_table(solution).text()] if terms else []), *degeneracies]))
        if sys.stderr.isatty():
            given.notes.extend(given.flags.default_unit(given.units))
