"""The quantities of many points that were solved at once, with NaN wherever the digits are in doubt."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import sympy

from derive.errors import TooLargeError, UnsupportedError
from derive.text.quantities import LOSSES, SCALARS, Quantity
from derive.values import Expr
from numeric.batch_axis import BatchAxis, Columns
from numeric.mixtures.laws import CountLaw, TimeLaw
from numeric.mixtures.quantiles import count_guesses, excess, time_quantiles
from numeric.mixtures.sojourn import Sojourn
from numeric.precision.adaptive import DEFAULT_DIGITS, agree_roughly, spread, tolerance
from numeric.precision.arithmetic import FLOAT, Array, Imprecise
from numeric.steady_state import SteadyState

_MOST_SHARED_COUNTS = 1 << 22
"""A law that is not pointwise is asked for all points' counts at every point, up to so many values."""


def _plain(x: Any) -> Any:
    """Write a state with Python's integers."""
    return tuple(map(_plain, x)) if isinstance(x, tuple) else int(x) if isinstance(x, sympy.Integer) else x


class Quantities:
    """Evaluates a steady state with the axes (copy, point), inside its arithmetic."""

    def __init__(self, axis: BatchAxis, solved: SteadyState, columns: Columns) -> None:
        self._axis, self._solved, self._columns, self._A = axis, solved, columns, solved.arithmetic

    def __call__(self, quantity: Quantity) -> Array | None:
        """Return a quantity at each point, or None if this steady state does not give it."""
        with suppress(UnsupportedError, TooLargeError):
            try:
                found = self._values(quantity)
            except Imprecise:
                return np.array(np.nan)
            for probe in self._solved.condition_probes:
                found = np.where(agree_roughly(self._A, probe), found, np.nan)
            return found
        return None

    def _vouched(self, copies: Array | None, digits: int = DEFAULT_DIGITS) -> Array:
        if copies is None:
            raise UnsupportedError("this is left to the solves of single points")
        return np.where(spread(self._A, copies) <= tolerance(digits), copies[0], np.nan)

    def _sign(self, copies: Array) -> Array:
        """Return signs, which need few digits. At a tie they are NaN."""
        return np.sign(self._vouched(copies, 3))

    def _values(self, quantity: Quantity) -> Array:
        solved, method = self._solved, quantity.path.rpartition(".")[2]
        if quantity.path in self._axis.zeros:
            return np.zeros(())
        if quantity.path in SCALARS + LOSSES:
            return self._vouched(getattr(solved, quantity.path, None))
        if quantity.path == "probability":
            return self._vouched(solved.probabilities([_plain(quantity.arguments[0])])[..., 0])
        if quantity.path in ("mean", "prob"):
            found = self._axis.in_variables(solved, quantity)
            return self._vouched(None if isinstance(found, CountLaw) else found)
        if method == "decay_rate":
            return self._vouched(self._law(solved.for_decay_rates, quantity).decay_rate)
        law, arguments = self._law(solved, quantity), quantity.arguments[quantity.text is not None :]
        if method in ("var", "std"):
            return self._vouched(law.variance() if method == "var" else np.sqrt(law.variance()))
        x = arguments[0] if arguments else sympy.S.One
        if method in ("pgf", "transform"):
            return self._transform(law, quantity, x)
        if method == "ppf" and 0 < x < 1:
            if isinstance(law, TimeLaw):
                return self._time_quantile(law, x)
            counts = self._count_quantile(law, x)
            # A variable may be negative, and the search starts at 0.
            return counts if law.lowest >= 0 else np.where(counts > 0, counts, np.nan)
        return self._vouched(self._at(law, method, x))

    def _law(self, solved: SteadyState, quantity: Quantity) -> CountLaw | TimeLaw:
        name = quantity.path.rpartition(".")[0]
        law = self._axis.in_variables(solved, quantity) if name == "law" else getattr(solved, name, None)
        if not isinstance(law, CountLaw | TimeLaw):
            raise UnsupportedError(f"{name} has no batch axis")
        if isinstance(law, Sojourn):
            law.parameters = self._columns.copies
        return law

    def _at(self, law: CountLaw | TimeLaw, method: str, x: Expr) -> Array | None:
        if x < 0 or method == "ppf":
            return None
        if method in ("mean", "moment"):
            return law.moment(int(x)) if x.is_Integer and 0 < x <= 100 else None
        if isinstance(law, TimeLaw):
            return getattr(law, method)(self._A.array([x]))[..., 0]
        whole = x < 2**53 and (x.is_Integer or (x.is_Rational and method != "pmf"))
        return getattr(law, method)(np.array([int(x)]))[..., 0] if whole else None

    def _transform(self, law: CountLaw | TimeLaw, quantity: Quantity, x: Expr) -> Array:
        """Return E[exp(-x W)] or E[x**N] where it converges."""
        A, is_time = self._A, isinstance(law, TimeLaw)
        if x == (0 if is_time else 1) or (x == 0 and quantity.text is not None):
            return self._vouched(None)
        if isinstance(law, CountLaw) and x == 0:
            return self._vouched(law.pmf(np.zeros(1, int))[..., 0])
        copies = (law.transform if isinstance(law, TimeLaw) else law.pgf)(A.array([x]))
        found = self._vouched(A.real(copies)[..., 0])
        if (x > 0) if is_time else (abs(x) <= 1):
            return found
        if (rate := self._law(self._solved.for_decay_rates, quantity).decay_rate) is None:
            return found
        return np.where(self._sign(rate - A.number(-x if is_time else sympy.log(abs(x)))) > 0, found, np.nan)

    def _time_quantile(self, law: TimeLaw, q: Expr) -> Array:
        law, delay = law.delayed or (law, None)
        if not law.pointwise:
            return self._vouched(None)
        at_zero = self._sign(excess(law, q, self._A.zeros(1))[..., 0])
        later = np.broadcast_to(at_zero < 0, self._columns.count)
        found = time_quantiles(law, [q], later[:, None])[..., 0]
        if delay is None:
            return np.where(at_zero > 0, 0, self._vouched(found))
        return self._vouched(delay + np.where(at_zero > 0, 0, found))

    def _count_quantile(self, law: CountLaw, q: Expr) -> Array:
        """The runs have to agree that the guess reaches q, and that the count before it does not."""

        def each(function: Any, n: Array) -> Array:
            if law.pointwise:
                return np.asarray(function(n))
            counts, places = np.unique(n, return_inverse=True)
            if len(counts) * len(n) > _MOST_SHARED_COUNTS:
                raise Imprecise("the quantiles are too far apart")
            return np.asarray(function(counts)[:, np.arange(len(n))[:, None], places.reshape(n.shape)])

        if not 1e-10 < q < 1 - 1e-10 and not law.pointwise:
            return self._vouched(None)
        n = count_guesses(lambda n: FLOAT.convert(each(law.sf, n)[0]), float(1 - q), (self._columns.count,))
        signs = self._sign(each(lambda n: excess(law, q, n), np.stack([np.maximum(n - 1, 0), n], -1)))
        return np.where(((signs[:, 0] < 0) | (n == 0)) & (signs[:, 1] > 0), n, np.nan)
