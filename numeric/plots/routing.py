"""Pictures of shortest-delay routing: the compensation tree and the probabilities of the states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mpmath
import numpy as np
import sympy
from numpy.typing import NDArray

from derive.errors import TooLargeError, UnsupportedError
from derive.global_precision import thread_safe
from derive.output.notation import Own, Sentence
from derive.processes.quadrant import QuadrantWalk
from derive.values import Expr, Value
from numeric.plots.figures import labelled_axes, whole_ticks
from numeric.plots.labels import Labels, of_solution, variable
from numeric.solvers import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _routed(solution: Any, what: Sentence, shown: Expr, own: Own | None) -> tuple[Labels, str]:
    """Return the labels and the title for a picture of a solution, which must be one of ``ShortestDelay``."""
    found = of_solution(solution, what, [shown], own)
    if not isinstance(solution.model.process(), QuadrantWalk):
        raise UnsupportedError(f"this plot is for ShortestDelay, not for {type(solution.model).__name__}")
    return found


def _log10(values: Any) -> NDArray[np.float64]:
    """Return logarithms as floats, also of numbers that no float can hold."""
    return np.array([float(mpmath.log10(abs(x))) if x else np.nan for x in np.ravel(values)])


@thread_safe
def tree(solution: Any, ax: Axes | None = None, *, depth: int = 2, notation: Own | None = None) -> Axes:
    """Draw the trees of compensation terms, with each term coloured by the size of its alpha.

    Args:
        solution: A solution of ``ShortestDelay``.
        ax: The axes to draw on. By default a new figure is made.
        depth: The number of compensation steps to draw.
        notation: Your own symbols, such as ``{"alpha": "a"}``.

    Returns:
        The axes.

    Raises:
        InputError: ``solution`` is no solution.
        UnsupportedError: It is the solution of another model.

    Example:
        >>> import numeric
        >>> solution = numeric.solve("ShortestDelay(Exponential(1), Erlang(2, mean=1))")
        >>> tree(solution, depth=1).get_ylabel()
        'compensation steps'
    """
    size = sympy.Abs(variable("alpha"), evaluate=False)
    labels, title = _routed(solution, ("The compensation tree",), size, notation)
    nodes = solution.tree(depth)
    paths = sorted(node.path for node in nodes)
    parents = {path[:-1] for path in paths}
    under: dict[tuple[int, ...], list[int]] = {path: [] for path in paths}
    for place, leaf in enumerate(path for path in paths if path not in parents):
        for end in range(2, len(leaf) + 1):
            under[leaf[:end]].append(place)
    # A path starts with the two indices of its starting value, and a term sits over the middle of its leaves.
    at = {path: (np.mean(leaves), len(path) - 2) for path, leaves in under.items()}
    ax = labelled_axes(ax, title, f"{len(nodes):,} terms, under their starting values", "compensation steps")
    links = [(at[path[:-1]], at[path], (np.nan, np.nan)) for path in paths if path[:-1] in at]
    ax.plot(*np.array(links).reshape(-1, 2).T, color="0.7", linewidth=0.6)
    x, y = np.transpose([at[node.path] for node in nodes])
    dots = ax.scatter(x, y, c=_log10([node.alpha for node in nodes]), s=12 + 36 / (1 + y) ** 2, zorder=3)
    ax.figure.colorbar(dots, ax=ax, label=r"$\log_{10}$ " + labels(size))
    ax.set_xticks([])
    ax.invert_yaxis()
    whole_ticks(ax.yaxis)
    return ax


@thread_safe
def heat_map(
    solution: Any, ax: Axes | None = None, *, up_to: Value | None = None, notation: Own | None = None
) -> Axes:
    """Draw the steady-state probabilities p(m, n) on a logarithmic scale of colours.

    Args:
        solution: A solution of ``ShortestDelay``.
        ax: The axes to draw on. By default a new figure is made.
        up_to: The last m, the stages of work in the shorter queue.
        notation: Your own symbols, such as ``{"p": "pi"}``.

    Returns:
        The axes.

    Raises:
        InputError: ``solution`` is no solution, or ``up_to`` is no positive integer.
        UnsupportedError: It is the solution of another model.
        TooLargeError: There would be more than 100,000 states.

    Example:
        >>> import numeric
        >>> solution = numeric.solve("ShortestDelay(Exponential(1), Erlang(2, mean=1))")
        >>> heat_map(solution, up_to=4).images[0].get_array().shape
        (7, 5)
    """
    chance = sympy.Function("p")(variable("m"), variable("n"))
    labels, title = _routed(solution, ("The probabilities ", chance), chance, notation)
    stages = int(solution.model.service.k)
    last = max(6 * stages, 12) if up_to is None else whole_number(up_to, "up_to")
    shape = (max(3 * stages, 6) + 1, last + 1)
    if shape[0] * shape[1] > 100_000:
        raise TooLargeError(f"up_to = {last:,} makes more than 100,000 states")
    sizes = _log10(solution.probabilities([(m, n) for n, m in np.ndindex(shape)])).reshape(shape)
    ax = labelled_axes(
        ax,
        title,
        labels(chance.args[0], ": stages of work in the shorter queue"),
        labels(chance.args[1], ": further stages in the longer queue"),
    )
    image = ax.imshow(sizes, origin="lower", aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=r"$\log_{10}$ " + labels(chance))
    whole_ticks(ax.xaxis, ax.yaxis)
    return ax
