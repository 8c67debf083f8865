"""The transition diagram of a chain that is given by its rules."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from derive.errors import UnsupportedError
from derive.global_precision import thread_safe
from derive.models.base import Model
from derive.models.legend import Legend
from derive.models.process import Process, by_levels
from derive.output import printers
from derive.output.notation import Own
from derive.processes.diagram import Diagram
from derive.text.models import a_model
from derive.values import Value
from numeric.plots.figures import labelled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCH = 2.54
_ACROSS, _UP = ("right", "center", "left"), ("top", "center", "bottom")


def a_process(model: Model | str) -> Process:
    """Return a model if it has a transition diagram."""
    if not isinstance(found := a_model(model), Process):
        raise UnsupportedError(
            f"a diagram is drawn from the rules of a Process, and {type(found).__name__} has none"
        )
    return found


@thread_safe
def diagram(
    model: Model | str, ax: Axes | None = None, *, up_to: Value | None = None, notation: Own | None = None
) -> Axes:
    """Draw the states of a ``Process``, and its transitions with their rates. ``Process.tikz`` gives LaTeX.

    Args:
        model: A ``Process`` or its text. Its rates may be symbols.
        ax: The axes to draw on. By default a new figure is made, of a size at which the labels fit.
        up_to: The last level to draw; by default one at which the rules repeat.
        notation: Your own symbols, such as ``{"theta": "gamma"}``.

    Returns:
        The axes.

    Raises:
        InputError: ``up_to`` is not a whole number, or a rule is faulty.
        UnsupportedError: The model is not a ``Process``.
        TooLargeError: There would be more than 200 states.

    Example:
        >>> ax = diagram("n : 0..1; n == 0 -> lambda : n = 1; n == 1 -> mu : n = 0")
        >>> [text.get_text() for text in ax.texts]
        ['0', '1', 'λ', 'μ']
    """
    model = a_process(model)
    picture = Diagram(by_levels(model), up_to)
    line = partial(printers.line, notation=Legend(model, (), notation).notation)
    axes, radius = labelled_axes(ax, "", "", ""), picture.radius / picture.unit
    axes.set_title(f"States ({', '.join(map(line, picture.variables))})", parse_math=False)
    circle, t = radius * np.exp(2j * np.pi * np.linspace(0, 1, 61)), np.linspace(0, 1, 400)
    drawn = [node.at + circle for node in picture.nodes]
    for (at, values), outline in zip(picture.nodes, drawn, strict=True):
        text = ",".join(map(line, values)) or "⋯"
        axes.text(at.real, at.imag, text, ha="center", va="center", parse_math=False)
        axes.plot(outline.real, outline.imag, color="black" if values else "none", linewidth=0.8)
    for source, target, rate, control, label, side in picture.arrows:
        start, end = picture.nodes[source].at, picture.nodes[target].at
        path = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
        path = path[(abs(path - start) > radius) & (abs(path - end) > radius)]
        way = (path[-1] - path[-2]) / abs(path[-1] - path[-2])
        head = path[-1] - way * np.array([0, 0.18 + 0.06j, 0.18 - 0.06j]) / picture.unit
        axes.plot(path.real, path.imag, color="C0", linewidth=0.9)
        axes.fill(head.real, head.imag, color="C0", linewidth=0)
        at, across, up = label + 0.03 * side, _ACROSS[round(side.real) + 1], _UP[round(side.imag) + 1]
        axes.text(at.real, at.imag, line(rate), ha=across, va=up, parse_math=False)
        drawn.append(path)
    points = np.concatenate(drawn)
    axes.set(xlim=(points.real.min() - 0.2, points.real.max() + 0.2), aspect="equal")
    axes.set(ylim=(points.imag.min() - 0.25, points.imag.max() + 0.25))
    axes.set_axis_off()
    if ax is None:
        width, height = ((np.ptp(part) + 0.5) * picture.unit / _INCH for part in (points.real, points.imag))
        axes.figure.figure.set_size_inches(width + 0.2, height + 0.7)
    return axes
