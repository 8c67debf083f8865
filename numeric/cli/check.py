"""``productform check``."""

from __future__ import annotations

from typing import Any

import click

import numeric
from derive.errors import InputError
from numeric.cli import inputs, output
from numeric.cli.assignments import assigned


@click.command("check", short_help="Prove or refute a claim about a model.")
@inputs.model_input
@click.argument("claim")
@click.option(
    "--over", multiple=True, metavar="NAME=LOW:HIGH", help="Confine a symbol to a range; repeatable."
)
@click.option("--other", multiple=True, metavar="NAME=MODEL", help="A further model, for NAME.mean_wait.")
@inputs.count_option("--digits", help="Evaluate both sides to N digits; the default is 30.")
@inputs.count_option("--points", help="Draw N points; more than 40 also raises the budgets.")
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Draw other points.")
@inputs.json_option
def command(
    given: inputs.Given, claim: str, over: list[str], other: list[str], as_json: bool, **options: Any
) -> int:
    """Check a CLAIM about MODEL: an equality or inequality in its symbols and quantities. It is proved,
    holds numerically, or is refuted with a counterexample and the exit status 1. The verdict gives the
    ranges that were tried.

    \b
    Examples:
      productform check M/E2/1 "mean_wait = 3*rho/(4*(1-rho))"
      productform check M/M/1 "wait.sf(t) = rho*exp(-(1-rho)*t)"
      productform check E2/E2/2 "prob_wait <= rho"
      productform check E2/E3/2 "diff(mean_wait, rho, 2) > 0" --over rho=0.1:0.9
      productform check E2/E2/3 "mean_wait < 0.50005*b.mean_wait" --other b=M/M/3
    """
    spans = assigned(over, "--over", "NAME=LOW:HIGH", "rho=0.1:0.9")
    ranges = {name: text.split(":") for name, text in spans.items()}
    for name in (name for name, ends in ranges.items() if len(ends) != 2):
        raise InputError(f"--over takes the two ends of a range, as in --over {name}=0.1:0.9")
    texts = assigned(other, "--other", "NAME=MODEL", "b=M/M/2")
    others = {name: given.other_model(name, text) for name, text in texts.items()}
    options = {"over": ranges, "others": others, **inputs.chosen(options)}
    verdict = numeric.check(given.model, claim, given.params(), **options)
    output.echo(output.to_json(verdict.to_dict(), verdict.digits) if as_json else str(verdict))
    return 0 if verdict.holds else 1
