"""Quadrature nodes in python-flint that serve many arguments of a transform."""

from __future__ import annotations

import math

import numpy as np
from flint import acb_mat, acb_poly

from numeric.precision.arithmetic import Array, Flint


class Nodes:
    """The sums of ``weights * exp(-z t)``, and of those terms times t, for any ``|z| <= reach``.

    The nodes with ``|t| <= 1/reach`` add up to one Taylor polynomial in z, so that only the others take an
    exponential for each z. ``log_times`` and ``log_weights`` are in floats, and tell what is negligible.
    """

    def __init__(
        self, A: Flint, times: Array, weights: Array, log_times: Array, log_weights: Array, reach: float
    ) -> None:
        self._rough, self._log_weights = np.exp(log_times), log_weights.real
        log_shares = log_times.real + math.log(reach)
        near = log_shares <= 0
        far = [x for pair in zip(weights[~near], (weights * times)[~near], strict=True) for x in pair]
        self._times, self._weights = times[~near].tolist(), acb_mat(len(far) // 2, 2, far).mid()
        terms, times, logs, log_shares = (x[near] for x in (weights, times, self._log_weights, log_shares))
        least, coefficients, factor = (
            (logs + log_shares).max(initial=-np.inf) - A.bits * math.log(2),
            [],
            A.ratio(1),
        )
        while len(terms):
            coefficients.append((terms.sum() * factor).mid())
            factor, logs = factor / len(coefficients), logs + log_shares - math.log(len(coefficients))
            matter = logs > least
            terms, times, logs, log_shares = (
                terms[matter] * times[matter],
                times[matter],
                logs[matter],
                log_shares[matter],
            )
        self._polynomial = acb_poly(coefficients)
        self._derivative = self._polynomial.derivative()

    def sums(self, z: Array) -> Array:
        """Return the two sums, with a column for each z."""
        points = (-z).tolist()
        factors = acb_mat(len(points), len(self._times), [(x * t).exp() for x in points for t in self._times])
        far = np.array((factors.mid() * self._weights).tolist(), object)
        return (far + np.array([[self._polynomial(x), self._derivative(x)] for x in points], object)).T

    def moduli(self, z: Array, shift: Array) -> Array:
        """Return the sum of the moduli of the terms over ``exp(shift)``, all in floats."""
        return np.exp(self._log_weights - (z[:, None] * self._rough + shift[:, None]).real).sum(1)
