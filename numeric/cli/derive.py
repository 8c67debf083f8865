"""``productform derive``."""

from __future__ import annotations

import click

from derive.derivations import derivation
from derive.steps import Derivation
from numeric.cli import inputs, output
from numeric.cli.notation import notation_option, refuse_unless
from numeric.progress import progress_bar


@click.command("derive", short_help="Show the derivation, step by step.")
@inputs.model_input
@click.option("--step", "names", metavar="NAME", multiple=True, help="Show only this step; repeatable.")
@inputs.json_option
@click.option("--latex", is_flag=True, help="Print a whole LaTeX document.")
@click.option("--fragment", is_flag=True, help="Print LaTeX to \\input into a paper.")
@notation_option
def command(
    given: inputs.Given,
    names: list[str],
    as_json: bool,
    latex: bool,
    fragment: bool,
    notation: dict[str, str] | None,
) -> int:
    """Derive the solution of MODEL from its transitions. Each step says whether it is proved, checked or
    cited. The exit status is 1 if a step fails.

    \b
    Examples:
      productform derive Ek/Er/c
      productform derive C2/C2/s --step characteristic_equation
      productform derive GI/Ek/1 --latex > derivation.tex
    """
    inputs.one_format(json=as_json, latex=latex or fragment)
    refuse_unless(not as_json, notation, "text and LaTeX")
    steps = derivation(given.with_values(symbols=True))
    if names:
        steps = Derivation(steps.model, steps.title, (steps[name] for name in dict.fromkeys(names)))
    failed = False
    with progress_bar("derive") as report:
        for done, step in enumerate(steps):
            report(done, len(steps), step.name)
            failed |= step.status == "failed"
    if as_json:
        output.echo(output.to_json(steps.to_dict()))
    else:
        output.echo(
            steps.latex(fragment=fragment, notation=notation)
            if latex or fragment
            else steps.text(notation=notation)
        )
    return int(failed)
