"""``enclose``: intervals that are proved to hold a quantity, and their views."""

from __future__ import annotations

import decimal
from collections.abc import Sequence
from dataclasses import dataclass, fields
from fractions import Fraction

import sympy
from flint import arb

from derive import values
from derive.errors import InputError, TooLargeError
from derive.global_precision import ThreadSafe, thread_safe
from derive.models.base import Model
from derive.pickles import Call, PublicName, Reduction
from derive.text.calls import takes_params
from derive.text.models import a_model
from derive.text.quantities import Quantity, parse_quantity
from derive.values import Params, Value
from numeric import display
from numeric.certificates.certificate import Certificate
from numeric.progress import Progress, progress_bar
from numeric.solvers import bind, checked_digits

DIGITS = 10
GUARD_DIGITS = 2
"""The ends are written with so many digits more than they agree to."""

_EXACT = "the exact parameters"
_LARGEST_EXPONENT = 2**19


@dataclass(frozen=True, repr=False)
class Enclosure(ThreadSafe):
    """An interval that is proved to hold the true value of a quantity. ``x in enclosure`` tests a number.

    Attributes:
        model: The model, with numbers for its symbols.
        quantity: The quantity, such as "wait.sf(2)".
        lower: A ``Fraction`` that is at most the true value.
        upper: A ``Fraction`` that is at least the true value.
        digits: The ends differ by at most ``10**-digits`` times either of them.
        method: How it was proved.

    Example:
        >>> from fractions import Fraction
        >>> from numeric import enclose
        >>> found = enclose("M/M/2", "prob_wait", {"rho": 0.5})
        >>> found.lower, Fraction(1, 3) in found
        (Fraction(333333333333, 1000000000000), True)
    """

    model: Model
    quantity: str
    lower: Fraction
    upper: Fraction
    digits: int
    method: str

    def __contains__(self, value: Value) -> bool:
        x = values.exact(value, "the number")
        if not x.is_number:
            raise InputError(f"an enclosure holds numbers, and {x} is none")
        return values.at_least(x, values.exact(self.lower)) and values.at_least(values.exact(self.upper), x)

    def __float__(self) -> float:
        return float((self.lower + self.upper) / 2)

    def __reduce__(self) -> Reduction:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return Call(PublicName("numeric:Enclosure"), **parts).__reduce__()

    def to_dict(self) -> dict[str, str]:
        """Return the ends and the method as text. The ends are decimals, rounded outwards."""
        lower, upper = _outwards(self.lower, self.upper, self.digits)
        return {"lower": f"{lower:g}", "upper": f"{upper:g}", "method": self.method}

    def __repr__(self) -> str:
        ends = self.to_dict()
        return f"{ends['lower']} <= {self.quantity} <= {ends['upper']}\n{provenance([self])}"

    def _repr_html_(self) -> str:
        return table([self]).html()


def _outwards(lower: Fraction, upper: Fraction, digits: int) -> tuple[decimal.Decimal, decimal.Decimal]:
    def rounded(x: Fraction, way: str) -> decimal.Decimal:
        context = decimal.Context(digits + GUARD_DIGITS, way, decimal.MIN_EMIN, decimal.MAX_EMAX)
        found = context.divide(x.numerator, x.denominator)
        if lower == upper:
            return found
        return context.quantize(found, context.scaleb(1, found.adjusted() + 1 - context.prec))  # keeps zeros

    return rounded(lower, decimal.ROUND_FLOOR), rounded(upper, decimal.ROUND_CEILING)


def provenance(enclosures: Sequence[Enclosure]) -> str:
    """Say in a line of which model some enclosures are, and how they were proved."""
    methods = list(dict.fromkeys(found.method for found in enclosures if not found.method.startswith(_EXACT)))
    first = enclosures[0]
    return f"Proved for {display.abridged(first.model)} from {' and '.join(methods) or first.method}"


def table(enclosures: Sequence[Enclosure]) -> display.Table:
    """Return the table of some enclosures for one model."""
    written = ((found.quantity, found.to_dict()) for found in enclosures)
    rows = [(name, ends["lower"], ends["upper"]) for name, ends in written]
    return display.Table(
        provenance(enclosures),
        ("quantity", "at least", "at most"),
        rows,
        enclosures[0].model,
        [row[0] for row in rows],
    )


def _fraction(x: arb, what: Quantity) -> Fraction:
    mantissa, exponent = map(int, x.man_exp())
    if abs(exponent) > _LARGEST_EXPONENT:
        raise TooLargeError(
            f"{what} is near {x.str(3, radius=False)}, too far from 1 to be written as a fraction"
        )
    return mantissa * Fraction(2) ** exponent


def enclosure(certificate: Certificate, quantity: Quantity, digits: int) -> Enclosure:
    """Return an enclosure from a certificate, which may serve for other quantities too."""
    model = certificate.model
    if quantity == Quantity("load") and isinstance(model.load, sympy.Rational):
        load = values.fraction(model.load)
        return Enclosure(model, "load", load, load, digits, _EXACT)
    ball = certificate.ball(quantity, digits + GUARD_DIGITS)
    middle, radius = _fraction(ball.mid(), quantity), _fraction(ball.rad(), quantity)
    lower, upper = middle - radius, middle + radius
    if radius:
        lower, upper = map(Fraction, _outwards(lower, upper, digits))
    method = certificate.method.name if certificate.by_definition(quantity) is None else _EXACT
    return Enclosure(model, str(quantity), lower, upper, digits, f"{method}, in ball arithmetic")


@thread_safe
@takes_params
def enclose(
    model: Model | str,
    quantity: str | Quantity,
    params: Params | None = None,
    digits: int = DIGITS,
    *,
    progress: Progress | bool | None = None,
) -> Enclosure:
    """Prove bounds on a quantity of a model's steady state. What cannot be proved is refused.

    Args:
        model: A model, or text such as ``"E2/E3/4"``.
        quantity: A quantity such as ``"mean_wait"``, ``"wait.sf(2)"`` or ``"number.ppf(0.99)"``.
        params: The value of each of the model's symbols. A float stands for the decimal that it prints as.
        digits: The significant digits to which the bounds are to agree.
        progress: A function ``progress(done, total, step)``, or whether to show a bar. By default one appears
            after a second.

    Returns:
        The ``Enclosure``.

    Raises:
        InputError: If a symbol has no value, or an argument is outside its domain.
        UnstableError: If the model has no steady state.
        UnsupportedError: If no method of proof covers the model or the quantity.
        TooLargeError: If the proof would pass a limit on its size.
        PrecisionError: If the bounds stay too far apart, as they do around a value of exactly 0.

    Example:
        >>> import numeric
        >>> found = numeric.enclose("E2/E3/4", "mean_wait", {"rho": 0.9})
        >>> found  # doctest: +ELLIPSIS
        0.776686754759 <= mean_wait <= 0.776686754760
        Proved for Queue(...) from product forms that pass Krawczyk's test, in ball arithmetic
    """
    given = a_model(model)
    asked = parse_quantity(quantity, given.symbols)
    bound, wanted = bind(given, params), checked_digits(digits) or DIGITS
    asked = asked.subs({symbol: values.exact(value) for symbol, value in given.symbol_table(params).items()})
    with progress_bar("enclose", progress) as report:
        return enclosure(Certificate(bound, lambda step: report(0, 1, step)), asked, wanted)
