"""``productform formula``."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import click

import derive
from derive.closed_forms.export.source import LANGUAGES
from derive.closed_forms.form import ClosedForm
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.output import printers
from numeric import display
from numeric.cli import inputs, output
from numeric.cli.notation import notation_option, refuse_unless

_FORMATS = ("text", "latex", "document", "json", *LANGUAGES)


def _value(form: ClosedForm, digits: int) -> dict[str, Any]:
    """Return the value of a formula that has no symbols, and its minimal polynomial if within reach."""
    if form.symbols or form.remainder is not None:
        return {}
    found = {"value": form.evaluate(digits=digits)}
    with suppress(TooLargeError, UnsupportedError):
        if (polynomial := form.minimal_polynomial()).degree() > 1:
            found["minimal_polynomial"] = printers.line(polynomial.as_expr(), unicode=False)
    return found


@click.command("formula", short_help="Give a closed form, for a paper or a program.")
@inputs.model_input
@click.argument("quantity")
@click.option(
    "--as",
    "style",
    type=click.Choice(_FORMATS, case_sensitive=False),
    default="text",
    help="latex is displayed equations, and document a whole LaTeX file.",
)
@click.option("--traffic", type=click.Choice(["light", "heavy"]), help="Expand in the load near 0 or near 1.")
@click.option("--order", type=int, metavar="N", help="The last power of an expansion; the default is 2.")
@click.option("--explicit", is_flag=True, help="Write the formula out, without the names that shorten it.")
@click.option("--full", is_flag=True, help="Also list long systems of equations for the weights.")
@notation_option
@click.option("--no-legend", "bare", is_flag=True, help="Leave out what the symbols are, and the conditions.")
@inputs.count_option("--digits", default=20, help="The digits of the value, if no symbol is left.")
def command(
    given: inputs.Given,
    quantity: str,
    style: str,
    traffic: str | None,
    order: int | None,
    explicit: bool,
    full: bool,
    notation: dict[str, str] | None,
    bare: bool,
    digits: int,
) -> None:
    """Give a closed form for a QUANTITY of MODEL, such as mean_wait, "wait.sf(t)" or "number.pmf(n)".

    \b
    Examples:
      productform formula M/E3/1 mean_wait
      productform formula E2/M/1 "wait.sf(t)" --as python
      productform formula D/M/1 "diff(mean_wait, rho)"
      productform formula M/E2/2 mean_wait --load 9/10
      productform formula E2/E2/1 mean_wait --traffic heavy --order 3 --as latex
    """
    if order is not None and not traffic:
        raise InputError("--order is for an expansion: add --traffic light or --traffic heavy")
    refuse_unless(style in _FORMATS[:3], notation, "text, latex and document")
    model = given.with_values(symbols=True)
    if traffic:
        form = derive.expansion(model, quantity, traffic, **inputs.chosen({"order": order}))
    else:
        form = derive.closed_form(model, quantity)
    form = form.explicit() if explicit else form
    if style in LANGUAGES:
        output.echo(form.code(style).rstrip())
    elif style in ("latex", "document"):
        output.echo(form.latex(full=full, document=style == "document", notation=notation, legend=not bare))
    elif style == "json":
        output.echo(output.to_json(form.to_dict() | _value(form, digits), digits))
    else:
        found = _value(form, digits)
        output.echo(form.text(full=full, notation=notation, legend=not bare))
        if "value" in found:
            output.echo(f"value: {display.number(found['value'], digits)}")
        if "minimal_polynomial" in found:
            output.echo(f"minimal polynomial: {found['minimal_polynomial']}")
