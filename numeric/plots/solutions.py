"""Pictures of any solution: its roots, the tail of its waiting time, and its number of jobs."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import mpmath
import numpy as np
from numpy.typing import NDArray

from derive.errors import UnsupportedError
from derive.global_precision import thread_safe
from derive.models.legend import named
from derive.output.notation import Own, Sentence
from derive.output.standard import mean as mean_of
from derive.values import Expr, Value, positive
from numeric.distributions import CountDistribution
from numeric.plots.figures import labelled_axes, log_moduli, whole_ticks
from numeric.plots.labels import of_solution, variable
from numeric.rules.solution import RuleSolution
from numeric.solution import Solution
from numeric.solvers import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 120
_DOT = 0.05
"""The width of a dot in the unit disc. Roots that are closer than this overlap."""


def _crowded(found: NDArray[np.complex128]) -> bool:
    """Say whether the dots of two different roots would overlap in the unit disc."""
    distances = abs(found[:, None] - found)
    too_small_for_floats = np.count_nonzero(found == 0) > 1
    return bool(too_small_for_floats or ((distances < _DOT) & (distances > 1e-9 * abs(found))).any())


def _polar_panel(ax: Axes) -> Axes:
    """Return axes beside the unit disc, for arguments and moduli. They stay within the box of ``ax``."""
    label = "roots by argument and modulus"
    for child in ax.get_children():
        if isinstance(child, type(ax)) and child.get_label() == label:
            return child
    ax.set(xlim=(-1.1, 4.1), ylim=(-1.1, 1.1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines["bottom"].set_bounds(-1.1, 1.1)
    ax.xaxis.label.set_x(1.1 / 5.2)
    panel = ax.inset_axes((1.8, -1.1, 2.3, 2.2), transform=ax.transData, label=label)
    panel.set(xlabel="argument, in degrees", ylabel=r"$\log_{10}$ modulus")
    panel.grid(alpha=0.3)
    panel.set_axisbelow(True)
    # Without a least range of arguments, the rounding errors of real roots would fill the panel.
    panel.update_datalim([(-5, 0), (5, 0)], updatey=False)
    return panel


@thread_safe
def roots(solution: Solution, ax: Axes | None = None, *, notation: Own | None = None) -> Axes:
    """Draw the roots of a solution in the unit disc.

    If roots overlap there, a second panel shows them all by argument and by the logarithm of the modulus.

    Args:
        solution: A solution, from ``solve``.
        ax: The axes to draw on. By default a new figure is made.
        notation: Your own symbols, such as ``{"c": "s"}``.

    Returns:
        The axes.

    Raises:
        InputError: ``solution`` is not a solution.

    Example:
        >>> import numeric
        >>> roots(numeric.solve("M/M/1", {"rho": 0.5})).get_title().splitlines()
        ['Roots', 'in the $M/M/1$ queue, at load 0.5']
    """
    title, new = of_solution(solution, ("Roots",), (), notation)[1], ax is None
    ax = labelled_axes(ax, title, "real part", "imaginary part")
    found = np.array([complex(root) for root in solution.roots])
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    ax.plot(circle.real, circle.imag, color="0.5", linewidth=1, label="unit circle")
    label = f"{len(found):,} root{'s' if len(found) != 1 else ''}"
    label += f", the largest of modulus {abs(found).max():.4g}" if len(found) else ""
    area = 24 if len(found) < 40 else 10 if len(found) < 200 else 4
    dots = ax.scatter(found.real, found.imag, s=area, linewidths=0, zorder=3, label=label)
    ax.set(aspect="equal", xticks=np.linspace(-1, 1, 5), yticks=np.linspace(-1, 1, 5))
    ax.plot([-1.1, 1.1, np.nan, 0, 0], [0, 0, np.nan, -1.1, 1.1], color="0.85", linewidth=0.8, zorder=1)
    ax.margins(0)
    if _crowded(found):
        angles = [float(mpmath.degrees(mpmath.arg(root))) for root in solution.roots]
        panel = _polar_panel(ax)
        panel.scatter(angles, log_moduli(solution.roots), s=area, linewidths=0, color=dots.get_facecolor())
        if new:
            ax.figure.figure.set_size_inches(8.5, 5.4)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)
    return ax


@thread_safe
def wait_tail(
    solution: Solution,
    ax: Axes | None = None,
    *,
    up_to: Value | None = None,
    label: str | None = None,
    notation: Own | None = None,
) -> Axes:
    """Draw P(W > t) on a logarithmic scale.

    Args:
        solution: A solution, from ``solve``.
        ax: The axes to draw on. By default a new figure is made.
        up_to: The last time t. By default the tail is drawn until it has fallen 10,000 times.
        label: The name of the line in the legend, for comparing solutions on the same axes.
        notation: Your own symbols, such as ``{"wait": "W_q"}``.

    Returns:
        The axes.

    Raises:
        InputError: ``solution`` is not a solution, or ``up_to`` is not positive.
        UnsupportedError: The model has no waiting time, or its tail is too small for a float.

    Example:
        >>> import numeric
        >>> wait_tail(numeric.solve("M/M/1", {"rho": 0.5}), up_to=10).get_yscale()
        'log'
    """
    return _tail(solution, "wait", ax, up_to, label, notation)


@thread_safe
def sojourn_tail(
    solution: Solution,
    ax: Axes | None = None,
    *,
    up_to: Value | None = None,
    label: str | None = None,
    notation: Own | None = None,
) -> Axes:
    """Draw P(T > t) for the time T in the system, on a logarithmic scale.

    Args:
        solution: A solution, from ``solve``.
        ax: As for ``wait_tail``.
        up_to: As for ``wait_tail``.
        label: As for ``wait_tail``.
        notation: As for ``wait_tail``.

    Returns:
        The axes.

    Raises:
        InputError: ``solution`` is not a solution, or ``up_to`` is not positive.
        UnsupportedError: The distribution of the sojourn time is not available for the model.

    Example:
        >>> import numeric
        >>> sojourn_tail(numeric.solve("M/M/1", {"rho": 0.5})).get_ylabel()
        '$P(T > t)$'
    """
    return _tail(solution, "sojourn", ax, up_to, label, notation)


def _tail(
    solution: Solution, name: str, ax: Axes | None, up_to: Value | None, label: str | None, own: Own | None
) -> Axes:
    words, drawn = "the waiting time" if name == "wait" else "the sojourn time", named(f"{name}.sf(t)")
    labels, title = of_solution(solution, (f"The tail of {words}",), [drawn], own)
    law, time = getattr(solution, name), labels("time ", variable("t"))
    if (chance := law.sf(0)) == 0:
        raise UnsupportedError("no job waits in this model, so the wait has no tail to draw")
    if not float(chance):
        raise UnsupportedError("the probability of waiting is below 1e-308, which is too small to draw")
    if up_to is None:
        try:
            up_to = law.mean() / chance
        except UnsupportedError:  # a heavy tail may have no mean
            up_to = law.ppf(1 - chance / 10_000)
        while law.sf(up_to) > chance / 10_000:
            up_to *= 1.25
    times = np.linspace(0, float(positive(up_to, "up_to")), 201)
    tail = np.array(law.sf(times), float)
    ax = labelled_axes(
        ax, title, f"{time}, in mean service times" if labels.wording.unit else time, labels(drawn)
    )
    ax.semilogy(times, tail, label=label)
    if len(ax.lines) > 1:  # the models may differ, and so may their units
        ax.set(title=f"The tail of {words}", xlabel=time)
    ax.grid(alpha=0.3)
    if label:
        ax.legend()
    return ax


@thread_safe
def number(
    solution: Solution, ax: Axes | None = None, *, up_to: Value | None = None, notation: Own | None = None
) -> Axes:
    """Draw the distribution of the number of jobs, or for a ``Process`` that of its first variable.

    Args:
        solution: A solution, from ``solve``.
        ax: The axes to draw on. By default a new figure is made.
        up_to: The last number of jobs. By default it is the 99.9% point.
        notation: Your own symbols, such as ``{"number": "L"}``.

    Returns:
        The axes.

    Raises:
        InputError: ``solution`` is not a solution, or ``up_to`` is not a positive integer.

    Example:
        >>> import numeric
        >>> len(number(numeric.solve("M/M/1", {"rho": 0.5}), up_to=4).patches)
        5
    """
    what: Sentence = ("The number of jobs in the system",)
    along: Sentence = ("jobs ", variable("n"))
    drawn: str | Expr = named("number.pmf(n)")
    average = named("mean_number")
    if isinstance(solution, RuleSolution):
        first = solution.model.rules.state[0]
        what, along, drawn, average = ("The distribution of ", first), (first,), "probability", mean_of(first)
    labels, title = of_solution(solution, what, [along, (drawn,), average], notation)
    law: CountDistribution = (
        solution.law(str(first)) if isinstance(solution, RuleSolution) else solution.number
    )
    least = int(law.ppf(0))
    last = max(int(law.ppf(0.999)), least + 3) if up_to is None else whole_number(up_to, "up_to")
    counts = np.unique(np.linspace(least, last, min(max(last - least, 0) + 1, 1000)).round())
    chances = np.array(law.pmf(counts), float)
    ax = labelled_axes(ax, title, labels(*along), labels(drawn))
    if last - least < _MOST_BARS:
        ax.bar(counts, chances)
    else:
        ax.fill_between(counts, chances)
    with suppress(UnsupportedError):  # a heavy tail may have no mean
        mean = float(law.mean())
        ax.axvline(mean, color="0.2", linestyle="--", linewidth=1, label=labels(average, f" = {mean:.4g}"))
        ax.legend()
    ax.set_ylim(bottom=0)
    whole_ticks(ax.xaxis)
    return ax
