"""Pictures of shortest-delay routing: the compensation tree and the probabilities of the states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mpmath
import numpy as np
import sympy

from derive.errors import TooLargeError, UnsupportedError
from derive.global_precision import thread_safe
from derive.output.notation import Own, Sentence
from derive.processes.quadrant import QuadrantWalk
from derive.values import Expr, Value
from numeric.plots.figures import labelled_axes, log_moduli, whole_ticks
from numeric.plots.labels import Labels, of_solution, variable
from numeric.solvers import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Path = tuple[int, ...]
Children = dict[Path, list[Path]]

_ROW = 100
"""The leaves that can be told apart in one row of trees."""

_MOST_IN_A_ROW, _MOST_ROWS = 5, 5


def _routed(solution: Any, what: Sentence, shown: Expr, own: Own | None) -> tuple[Labels, str]:
    """Return the labels and the title for a picture of a solution, which must be one of ``ShortestDelay``."""
    found = of_solution(solution, what, [shown], own)
    if not isinstance(solution.model.process(), QuadrantWalk):
        raise UnsupportedError(f"this plot is for ShortestDelay, not for {type(solution.model).__name__}")
    return found


def _thinned(children: Children, root: Path) -> list[Path]:
    """Return the terms of one tree to draw. Where a level would not fit a row, only some terms branch."""
    drawn, level = [root], [root]
    while branches := len(children.get(level[0], ())):
        count = min(len(level), max(_ROW // branches, 1))
        chosen = np.linspace(0, len(level) - 1, count).round().astype(int)
        level = [child for place in chosen for child in children[level[place]]]
        drawn += level
    return sorted(drawn)


def _across(paths: list[Path]) -> dict[Path, float]:
    """Return the places of one tree's terms: its leaves at 0, 1, ..., and the others over their leaves."""
    parents = {path[:-1] for path in paths}
    under: dict[Path, list[int]] = {path: [] for path in paths}
    for place, leaf in enumerate(path for path in paths if path not in parents):
        for end in range(len(paths[0]), len(leaf) + 1):
            under[leaf[:end]].append(place)
    return {path: float(np.mean(leaves)) for path, leaves in under.items()}


def _layout(children: Children, roots: list[Path], depth: int) -> dict[Path, tuple[float, int]]:
    """Return the point of each term that is drawn. The trees fill rows as words fill the lines of a page."""
    width = max(_across(_thinned(children, roots[0])).values()) + 2  # all trees have the same shape
    in_a_row = int(np.clip(_ROW // width, 1, _MOST_IN_A_ROW))
    points = {}
    for place, root in enumerate(roots[: in_a_row * _MOST_ROWS]):
        row, column = divmod(place, in_a_row)
        for path, x in _across(_thinned(children, root)).items():
            points[path] = (column * width + x, row * (depth + 2) + len(path) - len(root))
    return points


@thread_safe
def tree(solution: Any, ax: Axes | None = None, *, depth: int = 2, notation: Own | None = None) -> Axes:
    """Draw the trees of compensation terms, with each term coloured by the size of its alpha.

    The trees stand in up to five rows, from the largest starting value down. If they do not all fit, or a
    level has too many terms to tell apart, a part is drawn and the label of the axis says so.

    Args:
        solution: A solution of ``ShortestDelay``.
        ax: The axes to draw on. By default a new figure is made.
        depth: The number of compensation steps to draw.
        notation: Your own symbols, such as ``{"alpha": "a"}``.

    Returns:
        The axes.

    Raises:
        InputError: ``solution`` is not a solution.
        UnsupportedError: It is the solution of another model.

    Example:
        >>> import numeric
        >>> solution = numeric.solve("ShortestDelay(Exponential(1), Erlang(2, mean=1))")
        >>> tree(solution, depth=1).get_ylabel()
        'compensation steps'
    """
    labels, title = _routed(solution, ("The compensation tree",), variable("alpha"), notation)
    size = labels("|", variable("alpha"), "|")
    nodes = solution.tree(depth)
    alphas = {node.path: node.alpha for node in nodes}
    children: Children = {}
    for path in alphas:
        children.setdefault(path[:-1], []).append(path)
    roots = sorted((path for path in alphas if path[:-1] not in alphas), key=lambda path: -abs(alphas[path]))
    depth = len(nodes[-1].path) - len(roots[0])
    at = _layout(children, roots, depth)
    shown = [root for root in roots if root in at]
    if len(at) == len(nodes):
        across = f"{len(nodes):,} terms, under their starting values"
    else:
        across = f"{len(at):,} of {len(nodes):,} terms, under the {len(shown)} largest starting values"
    axes = labelled_axes(ax, title, across, "compensation steps")
    links = [(at[path[:-1]], at[path], (np.nan, np.nan)) for path in at if path[:-1] in at]
    axes.plot(*np.array(links).reshape(-1, 2).T, color="0.7", linewidth=0.5)
    x, y = np.transpose(list(at.values()))
    leaf = np.clip(300 / (np.ptp(x) + 1), 1.5, 5) ** 2  # the area at which neighbours do not touch
    steps = y % (depth + 2)
    areas = leaf + np.where(steps < max(depth, 1), 30 / (1 + steps) ** 2, 0)
    dots = axes.scatter(x, y, c=log_moduli([alphas[path] for path in at]), s=areas, linewidths=0, zorder=3)
    for root in shown:
        name = f"{size} = {mpmath.nstr(mpmath.mpf(abs(alphas[root])), 3)}"
        axes.annotate(name, at[root], (0, 6), textcoords="offset points", ha="center", fontsize="x-small")
    axes.figure.colorbar(dots, ax=axes, label=r"$\log_{10}$ " + size)
    levels = np.unique(y).astype(int)
    axes.set_yticks(levels, [str(level % (depth + 2)) for level in levels], fontsize="small")
    axes.set(xticks=[], ylim=(levels[-1] + 0.5, -1.2))
    axes.margins(x=0.05 if depth and len(children[roots[0]]) > 1 else 0.15)
    if ax is None:
        axes.figure.figure.set_size_inches(7.5, max(4.8, 1.5 + 0.25 * levels[-1]))
    return axes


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
        InputError: ``solution`` is not a solution, or ``up_to`` is not a positive integer.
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
    stages = int(solution.model.process().phases)
    last = max(6 * stages, 12) if up_to is None else whole_number(up_to, "up_to")
    shape = (max(3 * stages, 6) + 1, last + 1)
    if shape[0] * shape[1] > 100_000:
        raise TooLargeError(f"up_to = {last:,} makes more than 100,000 states")
    sizes = log_moduli(solution.probabilities([(m, n) for n, m in np.ndindex(shape)])).reshape(shape)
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
