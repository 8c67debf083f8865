"""``productform check``."""

from __future__ import annotations

from typing import Any

import click

import numeric
from numeric.cli import inputs, output
from numeric.progress import progress_bar


@click.command("check", short_help="Prove or refute a claim about a model.")
@inputs.model_input
@click.argument("claim")
@inputs.count_option("--digits", help="Evaluate both sides to N digits; the default is 30.")
@inputs.count_option("--points", help="Draw N points; more than 40 also lengthens the search.")
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Draw other points.")
@inputs.json_option
def command(given: inputs.Given, claim: str, as_json: bool, **options: Any) -> int:
    """Check a CLAIM about MODEL: an equality or inequality in its symbols and quantities. It is proved,
    holds numerically, or is refuted with a counterexample and the exit status 1. The verdict gives the
    ranges that were tried.

    \b
    Examples:
      productform check M/E2/1 "mean_wait = 3*rho/(4*(1-rho))"
      productform check M/M/1 "wait.sf(t) = rho*exp(-(1-rho)*t)"
      productform check E2/E2/2 "prob_wait <= rho"
    """
    with progress_bar("check", lines=True) as report:
        verdict = numeric.check(given.model, claim, given.params(), progress=report, **inputs.chosen(options))
    click.echo(output.to_json(verdict.to_dict(), verdict.digits) if as_json else str(verdict))
    return 0 if verdict.holds else 1
