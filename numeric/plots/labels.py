"""The labels of a plot, in the same notation as formulas and tables."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from functools import lru_cache

import sympy
from sympy.core.symbol import Str

from derive.errors import InputError, UnsupportedError
from derive.models.legend import Legend
from derive.output import printers, sentences
from derive.output.notation import Own, Sentence
from derive.output.standard import MEASURES, path_of
from derive.values import Expr
from numeric.solution import Solution

_TITLE_WIDTH = 64


@lru_cache(maxsize=256)
def _can_typeset(formula: str) -> bool:
    try:
        from matplotlib.mathtext import MathTextParser

        MathTextParser("path").parse(formula)
    except (ImportError, ValueError):
        return False
    return True


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


class Labels(Legend):
    """Writes the symbols of one plot for matplotlib."""

    def __call__(self, *parts: str | Expr) -> str:
        """Return words and expressions as one label. The words stay text."""
        return "".join(map(self._part, parts))

    def _part(self, part: str | Expr) -> str:
        if isinstance(part, str | Str):
            return _literal(str(part))
        formula = f"${printers.tex(part, self.notation, inline=True)}$"
        # matplotlib reads only a part of LaTeX.
        return formula if _can_typeset(formula) else _literal(printers.line(part, True, self.notation))

    def axis(self, along: Expr) -> str:
        """Return the label of an axis, such as "mean waiting time E[W]"."""
        measure = MEASURES.get(str(along)) if path_of(along) else None
        roles = [fact.role for fact in self.wording.facts if fact.values == (along,)]
        role = measure.meaning if measure else next((x for x in roles if isinstance(x, str)), "")
        return self(f"{role.removeprefix('the ')} ", along).lstrip()

    def title(self, what: Sentence, ending: str = "") -> str:
        """Return a title of what is drawn, with the name of the model on a line of its own."""
        name = self(*self.wording.name)
        lines = textwrap.wrap(f"in {name}{ending}", _TITLE_WIDTH)
        whole = all(line.count("$") % 2 == 0 for line in lines)
        return "\n".join([self(*what), *(lines if whole else [" ".join(lines)])])

    def caption(self) -> str:
        """Return the model with its parameters, as plain text in short lines."""
        whole = sentences.text(self.description(), self.notation)
        short = textwrap.shorten(whole, 400, placeholder=" ...")
        lines = len(textwrap.wrap(short, 90))
        return textwrap.fill(short, min(90, len(short) // lines + 10))  # lines of about the same length


def of_solution(
    solution: object, what: Sentence, shown: Iterable[Expr | Sentence], own: Own | None
) -> tuple[Labels, str]:
    """Return the labels for a picture of a solution, and its title."""
    if not isinstance(solution, Solution):
        raise InputError(f"this plot needs a Solution, from solve(model), not a {type(solution).__name__}")
    labels = Labels(solution.model, [what, *shown], own)
    try:
        return labels, labels.title(what, f", at load {float(solution.load):.6g}")
    except UnsupportedError:  # a chain that is stable at all rates has no load
        return labels, labels.title(what)


def variable(name: str) -> Expr:
    """Return the symbol along an axis."""
    return sympy.Symbol(name, positive=True)
