"""``code``: the source of a closed form in one of the languages."""

from __future__ import annotations

from collections.abc import Sequence

from derive.closed_forms.conditions import Condition
from derive.closed_forms.definitions import Block, Definition, refuse_endless, written_out
from derive.closed_forms.export.c import C
from derive.closed_forms.export.mathematica import Mathematica
from derive.closed_forms.export.octave import Octave
from derive.closed_forms.export.program import Language, Program, Renamer, needed_steps, steps_of
from derive.closed_forms.export.python import Python
from derive.errors import InputError, UnsupportedError, suggestion
from derive.values import Expr

LANGUAGES: dict[str, Language] = {
    "python": Python(),
    "mathematica": Mathematica(),
    "octave": Octave(),
    "c": C(),
}


def _has_symbolic_length(block: Definition) -> bool:
    return block.over is not None and bool(block.over.last.free_symbols)


def code(
    language: str,
    name: str,
    arguments: Sequence[Expr],
    conditions: Sequence[Condition],
    blocks: Sequence[Block],
    expr: Expr,
    remainder: Expr | None,
) -> str:
    """Return the source of a function that checks the conditions, and computes the blocks and ``expr``."""
    if (key := str(language).lower()) not in LANGUAGES:
        raise InputError(
            f"the languages are {', '.join(LANGUAGES)}, not {language}.{suggestion(key, LANGUAGES)}"
        )
    refuse_endless(blocks)
    target = LANGUAGES[key]
    rename = Renamer(target)
    names = [rename.name(symbol) for symbol in arguments]
    title = rename.identifier(name)
    expr, blocks = written_out(expr, blocks, _has_symbolic_length)
    all_steps = [step for block in blocks for step in steps_of(block, rename)]
    result = rename(expr)
    steps, used = needed_steps(all_steps, result)
    checks = [Condition(rename(value), kind) for value, kind in conditions]
    remarks = []
    if remainder is not None:
        order = str(rename(remainder)).replace("**", "^")
        remarks.append(f"This is an expansion: its digits are those of the terms before O({order}).")
    try:
        return target.source(Program(title, names, checks, steps, result, used, remarks))
    except NotImplementedError as error:
        missing = str(error).partition("\n")[0].rpartition(": ")[2]
        cure = "use evaluate" if key == "python" else "try python"
        raise UnsupportedError(
            f"{target.title} has nothing for {missing}, which this formula uses: {cure}"
        ) from None
