"""Pictures of solutions and sweeps. Each function draws on the axes ``ax``, or on new ones, and returns them.

``save(ax, "tail.pdf")`` writes the figure as PDF, SVG or PNG.
"""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mpmath
import numpy as np

from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.values import positive
from numeric.solution import Solution
from numeric.solvers import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["heat_map", "number", "roots", "save", "sweep", "tree", "wait_tail"]

FORMATS = (".pdf", ".svg", ".png")
_MOST_LINES = 12
_MOST_BARS = 120


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise UnsupportedError("plots need matplotlib: install it with pip install matplotlib") from None
    return pyplot


def _axes(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    axes: Axes = _pyplot().subplots(layout="constrained")[1] if ax is None else ax
    axes.set_title(title)
    axes.set_xlabel(x)
    axes.set_ylabel(y)
    return axes


def _solved(solution: Any, what: str) -> str:
    """Return the title for a picture of a solution."""
    if not isinstance(solution, Solution):
        raise InputError(f"this plot needs a Solution, from solve(model), not a {type(solution).__name__}")
    return f"{what}, at load {float(solution.load):.6g}"


def _routed(solution: Any, what: str) -> str:
    title = _solved(solution, what)
    if solution.model.family != "shortest-delay":
        raise UnsupportedError(f"this plot is for ShortestDelay, not for {type(solution.model).__name__}")
    return title


def _log10(values: Any) -> Any:
    """Return logarithms as floats, also of numbers that no float can hold."""
    return np.array([float(mpmath.log10(abs(x))) if x else np.nan for x in np.ravel(values)])


def _whole_ticks(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_locator(
            _pyplot().MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        )


def roots(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the roots in the unit disc."""
    ax = _axes(ax, _solved(solution, "Roots"), "real part", "imaginary part")
    found = np.array([complex(root) for root in solution.roots])
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    ax.plot(circle.real, circle.imag, color="0.5", linewidth=1, label="unit circle")
    label = f"{len(found):,} root{'s' * (len(found) > 1)}, the largest of modulus {abs(found).max():.4g}"
    ax.scatter(found.real, found.imag, s=24 if len(found) < 100 else 6, zorder=3, label=label)
    ax.set(aspect="equal", xticks=np.linspace(-1, 1, 5), yticks=np.linspace(-1, 1, 5))
    ax.grid(alpha=0.3)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False)
    return ax


def wait_tail(
    solution: Solution, ax: Axes | None = None, *, up_to: Any = None, label: str | None = None
) -> Axes:
    """Draw P(W > t) on a logarithmic scale, until it has fallen 10,000 times or until t is ``up_to``."""
    title = _solved(solution, "The tail of the waiting time")
    if up_to is None:
        up_to = solution.mean_wait / solution.prob_wait
        while solution.wait.sf(up_to) > solution.prob_wait / 10_000:
            up_to *= 1.25
    times = np.linspace(0, float(positive(up_to, "up_to")), 201)
    tail = np.array(solution.wait.sf(times), float)
    if not tail[0]:
        raise UnsupportedError("the chance of a wait is below 1e-308, which is too small to draw")
    ax = _axes(ax, title, "time $t$", "$P(W > t)$")
    ax.semilogy(times, tail, label=label)
    if len(ax.lines) > 1:
        ax.set_title("The tail of the waiting time")
    ax.grid(alpha=0.3)
    if label:
        ax.legend()
    return ax


def number(solution: Solution, ax: Axes | None = None, *, up_to: Any = None) -> Axes:
    """Draw the law of the number of jobs in the system, up to its 99.9% point or to ``up_to``."""
    title = _solved(solution, "The number of jobs in the system")
    last = max(int(solution.number.ppf(0.999)), 3) if up_to is None else whole_number(up_to, "up_to")
    counts = np.unique(np.linspace(0, last, min(last + 1, 1000)).round())
    chances = np.array(solution.number.pmf(counts), float)
    ax = _axes(ax, title, "jobs $n$", "$P(N = n)$")
    if last < _MOST_BARS:
        ax.bar(counts, chances)
    else:
        ax.fill_between(counts, chances)
    mean = float(solution.mean_number)
    ax.axvline(mean, color="0.2", linestyle="--", linewidth=1, label=f"mean {mean:.4g}")
    ax.set_ylim(bottom=0)
    _whole_ticks(ax.xaxis)
    ax.legend()
    return ax


def sweep(result: Any, quantity: str = "mean_wait", ax: Axes | None = None, *, x: str | None = None) -> Axes:
    """Draw a quantity of a ``Sweep`` against the parameter ``x``, with a line for each value of the others.

    By default ``x`` is the parameter that takes the most values.
    """
    if not hasattr(result, "reasons"):
        raise InputError(f"this plot needs a Sweep, from sweep(model, params), not a {type(result).__name__}")
    values = np.array(result[quantity], float)
    if values.size and np.isnan(values).all():
        raise InputError(f"no point of this sweep has {quantity}: {result.reasons.flat[0]}")
    params = {
        name: np.broadcast_to(np.array(p, float), values.shape).ravel() for name, p in result.params.items()
    }
    varied = {name: count for name, p in params.items() if (count := len(np.unique(p))) > 1}
    if x is None and not varied:
        raise InputError("no parameter varies in this sweep: give one a range, such as rho=0.1:0.9:50")
    x = x or max(varied, key=varied.__getitem__)
    if x not in params:
        raise InputError(f"the sweep has no parameter {x}: it has {', '.join(params)}")
    lines: dict[str, list[int]] = {}
    for place in np.argsort(params[x], kind="stable"):
        label = ", ".join(f"{name} = {params[name][place]:.10g}" for name in varied if name != x)
        lines.setdefault(label, []).append(int(place))
    if len(lines) > _MOST_LINES:
        raise InputError(f"the other parameters make {len(lines):,} lines, past the limit of {_MOST_LINES}")
    ax = _axes(ax, *(_literal(text) for text in (f"{quantity} against {x}", x, str(quantity))))
    for label, places in sorted(lines.items(), key=lambda line: min(line[1])):
        marker = "o" if len(places) <= 25 else None
        ax.plot(params[x][places], values.ravel()[places], marker=marker, markersize=4, label=_literal(label))
    if np.all(params[x] == params[x].round()):
        _whole_ticks(ax.xaxis)
    ax.grid(alpha=0.3)
    if any(lines):
        ax.legend()
    return ax


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def tree(solution: Any, ax: Axes | None = None, *, depth: int = 2) -> Axes:
    """Draw the trees of compensation terms of ``ShortestDelay``, with each term coloured by its alpha."""
    title = _routed(solution, "The compensation tree")
    nodes = solution.tree(depth)
    paths = sorted(node.path for node in nodes)
    parents = {path[:-1] for path in paths}
    under: dict[tuple[int, ...], list[int]] = {path: [] for path in paths}
    for place, leaf in enumerate(path for path in paths if path not in parents):
        for end in range(2, len(leaf) + 1):
            under[leaf[:end]].append(place)
    # A path starts with the two indices of its starting value, and a term sits over the middle of its leaves.
    at = {path: (np.mean(leaves), len(path) - 2) for path, leaves in under.items()}
    ax = _axes(ax, title, f"{len(nodes):,} terms, under their starting values", "compensation steps")
    links = [(at[path[:-1]], at[path], (np.nan, np.nan)) for path in paths if path[:-1] in at]
    ax.plot(*np.array(links).reshape(-1, 2).T, color="0.7", linewidth=0.6)
    x, y = np.transpose([at[node.path] for node in nodes])
    dots = ax.scatter(x, y, c=_log10([node.alpha for node in nodes]), s=12 + 36 / (1 + y) ** 2, zorder=3)
    ax.figure.colorbar(dots, ax=ax, label=r"$\log_{10} |\alpha|$")
    ax.set_xticks([])
    ax.invert_yaxis()
    _whole_ticks(ax.yaxis)
    return ax


def heat_map(solution: Any, ax: Axes | None = None, *, up_to: Any = None) -> Axes:
    """Draw p(m, n) of ``ShortestDelay`` on a logarithmic scale, for m up to ``up_to``."""
    title = _routed(solution, "The probabilities $p(m, n)$")
    stages = int(solution.model.service.k)
    last = max(6 * stages, 12) if up_to is None else whole_number(up_to, "up_to")
    shape = (max(3 * stages, 6) + 1, last + 1)
    if shape[0] * shape[1] > 100_000:
        raise TooLargeError(f"up_to = {last:,} makes more than 100,000 states")
    sizes = _log10(solution.probabilities([(m, n) for n, m in np.ndindex(shape)])).reshape(shape)
    ax = _axes(
        ax, title, "$m$: stages of work in the shorter queue", "$n$: further stages in the longer queue"
    )
    image = ax.imshow(sizes, origin="lower", aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=r"$\log_{10} p(m, n)$")
    _whole_ticks(ax.xaxis, ax.yaxis)
    return ax


def check_output(path: str | PathLike[str]) -> None:
    """Refuse, before any long work, a figure that could not be drawn or saved."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"a figure's file must end in .pdf, .svg or .png, not {path}")
    if not Path(path).parent.is_dir():
        raise InputError(f"cannot write {path}: there is no such folder")
    _pyplot()


def save(ax: Axes, path: str | PathLike[str]) -> None:
    """Write the figure that holds the axes, in the format that the file's ending names."""
    check_output(path)
    try:
        ax.figure.figure.savefig(path, dpi=200, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
