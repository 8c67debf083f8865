"""``productform verify``."""

from __future__ import annotations

from textwrap import indent
from typing import Any

import click

import numeric
from derive.derivations import derivation
from derive.errors import TooLargeError, UnknownKeyError, UnsupportedError
from derive.models.base import Model
from derive.steps import Step
from derive.text.quantities import parse_quantity
from numeric import display
from numeric.cli import inputs, one_screen, output
from numeric.cli.solve import READING_DIGITS, measures
from numeric.crosscheck.report import Report, evidence

_KERNEL_LINES = 8
_KERNEL_WIDTH = 110


def _equation(model: Model) -> Step | str:
    """Return the step of the characteristic equation, or why there is none to show."""
    try:
        return derivation(model)["characteristic_equation"]
    except UnknownKeyError:
        return "This model is solved without a characteristic equation."
    except (TooLargeError, UnsupportedError) as reason:
        return f"The characteristic equation is not shown: {reason}"


def _briefly(name: str, source: str) -> str:
    """Return the first lines and the last line of a kernel's source, each cut to the page's width."""
    lines = [f"# {name}", *source.strip().splitlines()]
    if len(lines) > _KERNEL_LINES:
        lines[_KERNEL_LINES - 2 : -1] = [f"    ... {len(lines) - _KERNEL_LINES + 1} more lines"]
    cut = (line if len(line) <= _KERNEL_WIDTH else f"{line[: _KERNEL_WIDTH - 4]} ..." for line in lines)
    return indent("\n".join(cut), "  ")


def _digits_to_show(report: Report) -> int:
    """Return the solution's promised digits, or two more if an independent method has confirmed those."""
    confirmed = all((measure.digits or 0) > READING_DIGITS + 0.5 for measure in report.measures)
    return READING_DIGITS if confirmed else report.solution.digits


def _in_brief(
    report: Report, table: display.Table, unit: list[str], equation: Step | str, conclusion: str
) -> str:
    more = "--details shows each check, and the kernels' source."
    return one_screen.screen(
        "\n".join([one_screen.measures(table), *map(one_screen.unit, unit)]),
        one_screen.equation(equation),
        one_screen.agreement(report),
        "\n".join([more, *one_screen.reservations(report), conclusion]),
    )


def _in_detail(report: Report, table: display.Table, equation: Step | str, conclusion: str) -> list[str]:
    kernels = [_briefly(name, source) for name, source in report.solution.kernels.items()]
    return [
        table.caption,
        str(equation).replace("characteristic_equation", "Characteristic equation", 1),
        *(["\n".join(["Lambdified kernels, for any arithmetic A", *kernels])] if kernels else []),
        table._replace(caption="Measures").text(),
        *evidence(report, "Cross-check"),
        conclusion,
    ]


@click.command("verify", short_help="Derive, solve and cross-check a model.")
@inputs.model_input
@inputs.count_option("--digits", default=50, help="Cross-check to N digits; the default is 50.")
@inputs.quantity_option
@click.option("--details", is_flag=True, help="Also show each check, and the source of the kernels.")
@inputs.json_option
@inputs.solver_options
def command(
    given: inputs.Given, digits: int, quantities: list[str], details: bool, as_json: bool, **options: Any
) -> int:
    """Derive the characteristic equation of MODEL, solve it with the lambdified kernels, and show to how
    many digits mpmath and the Markov chain agree. The exit status is 0 only if each measure shown agreed
    with an independent method, and no check failed.

    \b
    Examples:
      productform verify E2/E3/4 --load 0.9
      productform verify M/E2/2 --load 0.9 --details
      productform verify D/E2/3 --load 0.8 --digits 100 --json
    """
    asked = [parse_quantity(text) for text in quantities]
    model, options = given.with_values(), inputs.chosen(options)
    report = numeric.verify(model, None, digits, quantities=asked, **options)
    solution = report.solution
    values = measures(solution, asked)
    equation = _equation(model)
    derived = isinstance(equation, str) or equation.status != "failed"
    conclusion = report.conclusion
    if not derived:
        rest = "" if report.ok else f"; {conclusion}"
        conclusion = f"FAILED: not verified: the characteristic equation (it did not pass its proof){rest}"
    if as_json:
        shown = equation if isinstance(equation, str) else equation.to_dict()
        verdict = {"ok": report.ok and derived, "conclusion": conclusion, "measure_digits": solution.digits}
        more = {"characteristic_equation": shown, "kernels": solution.kernels}
        output.echo(output.to_json(report.to_dict() | verdict | values | more, solution.digits))
    else:
        table = display.measures(model, values, _digits_to_show(report))
        if details:
            output.echo("\n\n".join(_in_detail(report, table, equation, conclusion)))
        else:
            unit = given.unit_for_a_table() or given.flags.default_unit(given.units)
            output.echo(_in_brief(report, table, unit, equation, conclusion))
    return 0 if report.ok and derived else 1
