"""``productform threshold``."""

from __future__ import annotations

from typing import Any

import click

from derive.errors import InputError
from derive.text.expressions import parse_number
from derive.text.tokens import brief
from derive.values import Expr
from numeric import display
from numeric.cli import inputs, output
from numeric.precision.adaptive import DEFAULT_DIGITS
from numeric.thresholds.finding import Found, find
from numeric.thresholds.search import shown


def _ends(text: str, symbol: str) -> list[Expr]:
    ends = text.removeprefix(f"{symbol}=").split(":")
    if len(ends) != 2:
        raise InputError(f"--over takes LOW:HIGH, as in --over 0.1:0.9, not {brief(text)}")
    return [parse_number(end, "an end of --over") for end in ends]


def _meaning(found: Found) -> str:
    if isinstance(found.value, int):
        below = " No smaller value is stable." if found.at_instability else ""
        stops = "" if found.stops_after is None else f" It stops holding after {found.stops_after}."
        return f"This is the least value at which the claim holds.{below}{stops}"
    there, other = ("above", "below") if found.starts else ("below", "above")
    reason = "the model is unstable" if found.at_instability else "fails"
    return f"The claim holds {there} this value, and {reason} {other} it."


@click.command("threshold", short_help="Find the fewest servers, or the highest load, for a claim.")
@inputs.model_input
@click.argument("symbol")
@click.argument("claim")
@inputs.count_option("--digits", help="Give N correct digits of a real value; the default is 10.")
@click.option("--over", metavar="LOW:HIGH", help="Try only the values in this range.")
@inputs.json_option
@inputs.max_terms_option
def command(
    given: inputs.Given, symbol: str, claim: str, over: str | None, as_json: bool, **options: Any
) -> None:
    """Find the value of SYMBOL at which a CLAIM about MODEL starts or stops holding. For a whole number, it
    is the least at which the claim holds. The claim holds at no unstable point.

    \b
    Examples:
      productform threshold "Queue(Exponential(100), Exponential(1), servers=c)" c "wait.sf(0.1) <= 0.2"
      productform threshold M/M/2/K K "prob_loss <= 0.001" --load 0.9
      productform threshold E2/E3/4 rho "mean_wait <= 0.5"
    """
    ends = None if over is None else _ends(over, symbol)
    found = find(given.model, symbol, claim, given.params(), over=ends, **inputs.chosen(options))
    digits, (first, last) = options["digits"] or DEFAULT_DIGITS, found.tried
    if as_json:
        tried = [int(x) if isinstance(found.value, int) else float(x) for x in found.tried]
        question = {"model": repr(given.with_values()), "symbol": symbol, "claim": claim, "digits": digits}
        answer = {"threshold": found.value, "holds": "above" if found.starts else "below"}
        seen = {"stops_after": found.stops_after, "tried": tried, "values_tried": found.values_tried}
        output.echo(output.to_json(question | answer | seen, digits))
        return
    output.echo(f"{symbol} = {display.number(found.value, digits)}")
    output.echo(_meaning(found))
    output.echo(f"{found.values_tried} stable values were tried, from {shown(first)} to {shown(last)}.")
