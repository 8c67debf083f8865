"""``productform audit``."""

from __future__ import annotations

import click

import numeric
from numeric.cli import output
from numeric.cli.inputs import json_option


@click.command("audit", short_help="Test the papers' formulas and tables.")
@click.argument("paper", required=False)
@json_option
def command(paper: str | None, as_json: bool) -> int:
    """Set the formulas and tables of a PAPER, or of all five, beside what the toolkit finds now.

    PAPER is erlang, coxian, gi-erlang, structured or shortest-delay. The exit status is 0 if the
    findings are the documented ones, and otherwise 1.

    \b
    Examples:
      productform audit
      productform audit coxian --json
    """
    audit = numeric.audit(paper and paper.strip().lower().replace("_", "-"), progress=True)
    output.echo(output.to_json(audit.to_dict()) if as_json else str(audit))
    return 0 if audit.ok else 1
