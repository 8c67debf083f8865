"""What ``sweep`` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from derive.errors import InputError, UnknownKeyError, UnsupportedError
from derive.global_precision import ThreadSafe
from derive.models.base import Model
from derive.pickles import Call, PublicName, Reduction
from derive.text.quantities import parse_quantity
from numeric import display
from numeric.precision.arithmetic import Array


class Sweep(ThreadSafe, Mapping[str, Array]):
    """An array for each quantity, in the shape of the parameters.

    A value that could not be found is NaN, and ``reasons`` says why; elsewhere it holds "".

    Attributes:
        model: The model, with its symbols.
        params: The values of each parameter, broadcast to the shape of the results.
        reasons: An array of texts in the same shape.
        digits: How many significant digits of every value are right, at the least.

    Example:
        >>> import numeric
        >>> numeric.sweep("M/M/1", {"rho": [0.5, 1.2]}, "mean_wait").reasons.tolist()
        ['', 'the model is unstable: its load is 1.2, and must be below 1']
    """

    def __init__(
        self, model: Model, params: dict[str, Array], values: dict[str, Array], reasons: Array, digits: int
    ) -> None:
        self.model, self.params, self.reasons, self.digits = model, params, reasons, digits
        self._values = values

    def __reduce__(self) -> Reduction:
        parts = self.model, self.params, self._values, self.reasons, self.digits
        return Call(PublicName("numeric:Sweep"), *parts).__reduce__()

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of the quantities, as they were asked for."""
        return tuple(self._values)

    def __getitem__(self, quantity: str) -> Array:
        if quantity in self._values:
            return self._values[quantity]
        try:
            wanted = parse_quantity(quantity)
            return next(array for name, array in self._values.items() if parse_quantity(name) == wanted)
        except (InputError, StopIteration):
            raise UnknownKeyError(f"this sweep has {', '.join(self)}, but not {quantity}") from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each point: its parameters, its quantities and its reason.

        Raises:
            UnsupportedError: If pandas is not installed.
        """
        try:
            import pandas
        except ImportError:
            raise UnsupportedError("to_pandas needs pandas: install it with `pip install pandas`") from None
        columns = {**self.params, **self._values, "reason": self.reasons}
        return pandas.DataFrame({name: array.ravel() for name, array in columns.items()})

    def _table(self) -> display.Table:
        return display.points(self.model, self.params, self._values, self.reasons, self.digits)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
