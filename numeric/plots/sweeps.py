"""The picture of a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from derive.errors import InputError
from derive.global_precision import thread_safe
from derive.models.legend import named
from derive.output.notation import Own
from numeric.plots.figures import labelled_axes, whole_ticks
from numeric.plots.labels import Labels
from numeric.sweeps.result import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 12


@thread_safe
def sweep(
    result: Sweep,
    quantity: str = "mean_wait",
    ax: Axes | None = None,
    *,
    x: str | None = None,
    notation: Own | None = None,
) -> Axes:
    """Draw a quantity against one parameter of a sweep, with a line for each value of the others.

    Args:
        result: A sweep, from ``numeric.sweep``.
        quantity: One of the quantities of the sweep.
        ax: The axes to draw on. By default a new figure is made.
        x: The parameter on the horizontal axis. By default it is the one that takes the most values.
        notation: Your own symbols, such as ``{"mean_wait": "W_q"}``.

    Returns:
        The axes.

    Raises:
        InputError: The sweep lacks the quantity or the parameter, no parameter varies, or there would be
            more than 12 lines.

    Example:
        >>> import numeric
        >>> sweep(numeric.sweep("M/M/1", {"rho": [0.2, 0.5, 0.8]})).get_ylabel()
        'mean waiting time $E[W]$'
    """
    if not isinstance(result, Sweep):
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
    drawn, symbols = named(str(quantity), result.model), {name: named(name, result.model) for name in params}
    labels = Labels(result.model, [drawn, *symbols.values()], notation)
    lines: dict[str, list[int]] = {}
    for place in np.argsort(params[x], kind="stable"):
        label = ", ".join(
            labels(symbols[name], f" = {params[name][place]:.10g}") for name in varied if name != x
        )
        lines.setdefault(label, []).append(int(place))
    if len(lines) > _MOST_LINES:
        raise InputError(f"the other parameters make {len(lines):,} lines, past the limit of {_MOST_LINES}")
    ax = labelled_axes(
        ax, labels.title((drawn, " against ", symbols[x])), labels.axis(symbols[x]), labels.axis(drawn)
    )
    for label, places in sorted(lines.items(), key=lambda line: min(line[1])):
        marker = "o" if len(places) <= 25 else None
        ax.plot(params[x][places], values.ravel()[places], marker=marker, markersize=4, label=label)
    if np.all(params[x] == params[x].round()):
        whole_ticks(ax.xaxis)
    ax.grid(alpha=0.3)
    if any(lines):
        ax.legend()
    return ax
