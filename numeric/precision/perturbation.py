"""Perturbed copies of a solve along a leading axis, for solvers that measure their error in one pass.

Entry 0 of that axis is the result itself. Each later entry has its inputs and intermediate results moved
by about a rounding, as a perturbed run in ``numeric.precision.adaptive`` has.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Protocol

import numpy as np

from numeric.precision.adaptive import PERTURBED_RUNS
from numeric.precision.arithmetic import Arithmetic, Array, Operand


@lru_cache(maxsize=1024)
def standard_noise(draw: int, size: int, batch_axes: int, is_complex: bool) -> Array:
    """Return seeded noise with the axes (copy, batch..., entry): none for the result, else of unit size."""
    random = np.random.default_rng(draw)
    noise = random.standard_normal((1 + PERTURBED_RUNS, *[1] * batch_axes, size, 2))
    noise[0] = 0
    # Scale each real and each imaginary part, so that none can by chance be rounded away in all the copies.
    # For a real root in a complex array, imaginary noise alone would not reach the real results.
    noise /= np.sqrt((noise**2).sum(0) / PERTURBED_RUNS)
    return noise @ [0.75, 0.75j] if is_complex else noise[..., 0]


@lru_cache(maxsize=1024)
def _roundings(dtype: type[np.floating], draw: int, size: int, batch_axes: int, is_complex: bool) -> Array:
    """Return that noise in the size of a rounding of some hardware floats."""
    return standard_noise(draw, size, batch_axes, is_complex) * np.finfo(dtype).eps


class Perturb(Protocol):
    """Moves the perturbed runs' copies of ``x`` by about a rounding, or by about the relative ``size``."""

    def __call__(self, x: Array, size: Operand | None = None) -> Array: ...


class Perturbation:
    """Takes arrays with the axes (batch..., entry) to (copy, batch..., entry), or perturbs those further."""

    def __init__(self, A: Arithmetic, batch_axes: int, seed: int = 0) -> None:
        self.A, self.batch_axes = A, batch_axes
        self._draws = seed

    def __call__(self, x: Array, size: Operand | None = None) -> Array:
        """Move each entry along the last axis by a rounding, or by the relative ``size``."""
        self._draws += 1
        x = np.asarray(x)
        is_complex = x.dtype.kind == "c" or (x.dtype == object and self.A.is_complex(x))
        which = self._draws, x.shape[-1] if x.ndim else 1, self.batch_axes, is_complex
        if size is None and self.A.hardware:
            return x + x * _roundings(self.A.dtype, *which)
        noise = standard_noise(*which)
        if not self.A.hardware:
            noise = self.A.convert(noise)
        return x + x * (noise * (self.A.eps if size is None else size))


def with_rounding_error(A: Arithmetic, x: Array, magnitude: Array) -> Array:
    """Return real results, made to show an error of one rounding of ``magnitude`` that all runs may share.

    ``x`` is a flat array of one run, or has the axes (copy, ..., entry) if it holds its perturbed copies.
    """
    if x.ndim == 1:
        return A.with_error(x, magnitude)
    # One pattern serves all entries: their errors are judged one by one.
    noise = standard_noise(0, 1, x.ndim - 2, False)
    return x + magnitude * (A.convert(noise) * A.eps)
