"""What all plots share: the axes, their titles and ticks, and saving a figure."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import mpmath
import numpy as np
from numpy.typing import ArrayLike, NDArray

from derive.errors import InputError, UnsupportedError
from derive.global_precision import thread_safe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

FORMATS = (".pdf", ".svg", ".png")
_CAPTION_INCHES = 0.1
"""The space between a figure and its caption."""


def _pyplot() -> ModuleType:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise UnsupportedError("plots need matplotlib: install it with pip install matplotlib") from None
    return pyplot


def labelled_axes(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    """Return the given axes, or those of a new figure, with a title and labels."""
    axes: Axes = _pyplot().subplots(layout="constrained")[1] if ax is None else ax
    axes.set_title(title)
    axes.set_xlabel(x)
    axes.set_ylabel(y)
    return axes


def add_caption(ax: Axes, text: str) -> None:
    """Put text directly under a finished figure. Axes of a fixed shape leave empty space at its edges."""
    figure = ax.figure.figure
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    x, y = (drawn.x0 + drawn.x1) / 2 / width, (drawn.y0 - _CAPTION_INCHES) / height
    figure.text(x, y, text, ha="center", va="top", fontsize="small", parse_math=False)


def whole_ticks(*axes: Axis) -> None:
    """Put the ticks of each axis at whole numbers."""
    for axis in axes:
        axis.set_major_locator(
            _pyplot().MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        )


def log_moduli(values: ArrayLike) -> NDArray[np.float64]:
    """Return log10 of each modulus as a float, also of numbers that no float can hold, and NaN for 0."""
    return np.array([float(mpmath.log10(abs(x))) if x else np.nan for x in np.ravel(values)])


def check_output(path: str | PathLike[str]) -> None:
    """Refuse, before any long work, a figure that could not be drawn or saved."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"a figure's file must end in .pdf, .svg or .png, not {path}")
    if not Path(path).parent.is_dir():
        raise InputError(f"cannot write {path}: there is no such folder")
    _pyplot()


@thread_safe
def save(ax: Axes, path: str | PathLike[str]) -> None:
    """Write a figure to a file.

    Args:
        ax: Axes of the figure, as the plots return them.
        path: The file. Its ending, .pdf, .svg or .png, decides the format.

    Raises:
        InputError: The ending is another one, or the file cannot be written.

    Example:
        >>> import tempfile, numeric
        >>> ax = numeric.plots.roots(numeric.solve("M/M/1", {"rho": 0.5}))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save(ax, Path(folder) / "roots.svg")
    """
    check_output(path)
    try:
        ax.figure.figure.savefig(path, dpi=200, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
