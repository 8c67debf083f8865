"""``fit``: a phase-type law with given moments, exactly."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import sympy
from sympy import sqrt

from derive import values
from derive.errors import InputError, TooLargeError, UnsupportedError, suggestion
from derive.global_precision import thread_safe
from derive.laws.general import Empirical
from derive.laws.phase_type import (
    MOST_PHASES,
    Coxian,
    Erlang,
    ErlangMixture,
    Exponential,
    Hyperexponential,
    PhaseLaw,
    PhaseType,
)
from derive.laws.samples import Samples
from derive.text.keywords import corrects_keywords
from derive.values import Expr, Value

HALF = sympy.S.Half
MOST_ORDER = 100
"""The limit on the order of the two Erlang laws that are mixed to match three moments."""


def _at_least(scv: Expr, least: Expr, method: str) -> None:
    if values.sign(scv - least) == -1:
        raise InputError(
            f"the {method} fit needs scv >= {least}, not {values.show(scv)}; the default takes any"
        )


def _a_number(scv: Expr, method: str) -> None:
    if not scv.is_number:
        raise UnsupportedError(
            f"the {method} fit needs a number for scv, which decides its phases, not {scv}"
        )


def _balanced_coxian(mean: Expr, scv: Expr) -> PhaseLaw:
    """Two stages that each give half of the mean: Bertsimas (1987), Table II."""
    _at_least(scv, HALF, "balanced_coxian")
    return Coxian([2 / mean, 1 / (mean * scv)], [1 - 1 / (2 * scv)])


def _hyperexponential(mean: Expr, scv: Expr) -> PhaseLaw:
    """Two branches that each give half of the mean."""
    _at_least(scv, sympy.S.One, "hyperexponential")
    p = (1 + sqrt((scv - 1) / (scv + 1))) / 2
    return Hyperexponential([p, 1 - p], [2 * p / mean, 2 * (1 - p) / mean])


def _erlang_mixture(mean: Expr, scv: Expr) -> PhaseLaw:
    """Stages of one rate: k - 1 or k of them if scv is at most 1, and otherwise 1 or k."""
    _a_number(scv, "erlang_mixture")
    if (1 / scv).is_Integer:
        return Exponential(mean=mean) if scv == 1 else Erlang(1 / scv, mean=mean)
    below_one = values.sign(scv - 1) == -1
    least = 1 / scv if below_one else 2 * scv + 2 * sqrt(scv**2 - 1)
    if values.sign(least - MOST_PHASES) == 1:
        raise TooLargeError(f"scv = {values.show(scv)} takes more than {MOST_PHASES:,} stages of one rate")
    k = -values.floor(-least)
    if below_one:
        few, p = k - 1, (k * scv - sqrt(k * (1 + scv) - k**2 * scv)) / (1 + scv)
    else:
        few, p = 1, (2 * k * scv + k - 2 - sqrt(k**2 + 4 - 4 * k * scv)) / (2 * (k - 1) * (1 + scv))
    probs = [sympy.S.Zero] * int(k)
    probs[few - 1], probs[-1] = p, 1 - p
    return ErlangMixture(probs, (p * few + (1 - p) * k) / mean)


def _groenevelt(mean: Expr, scv: Expr) -> PhaseLaw:
    """Two stages: of equal rates if scv <= 1, and otherwise with the exit probability mu1/(mu1 + mu2).

    Bertsimas (1987), Table III, which follows Groenevelt, van Hoorn and Tijms.
    """
    _a_number(scv, "groenevelt")
    _at_least(scv, HALF, "groenevelt")
    if values.at_least(1 - scv, 0):
        onward = (1 - scv + sqrt(2 - 2 * scv)) / (1 + scv)
        return Coxian([(1 + onward) / mean] * 2, [1 - onward])
    # With mean 1, the stages have the means a and h/a - a, where a is the root of a^3 - 2 h a + h in (0, 1).
    h = (1 + scv) / 2
    radius = sqrt(8 * h / 3)
    a = radius * sympy.sin(sympy.asin(3 / (2 * radius)) / 3)
    return Coxian([1 / (a * mean), 1 / (h / a - a) / mean], [1 - a**2 / h])


def _fewest_phases(mean: Expr, scv: Expr) -> PhaseLaw:
    staged = scv.is_number and (values.at_least(HALF, scv) or values.is_zero(scv - 1))
    return _erlang_mixture(mean, scv) if staged else _balanced_coxian(mean, scv)


_METHODS: dict[str | None, Callable[[Expr, Expr], PhaseLaw]] = {
    None: _fewest_phases,
    "balanced_coxian": _balanced_coxian,
    "groenevelt": _groenevelt,
    "hyperexponential": _hyperexponential,
    "erlang_mixture": _erlang_mixture,
}
METHODS = (*filter(None, _METHODS), "three_moments")


def _two_points(u1: Expr, u2: Expr, u3: Expr) -> tuple[Expr, Expr] | None:
    """Return the two positive points of a measure, maybe signed, that has the moments 1, u1, u2, u3."""
    if values.is_zero(u2 - u1**2):
        return None
    total, product = (u3 - u1 * u2) / (u2 - u1**2), (u1 * u3 - u2**2) / (u2 - u1**2)
    if not (values.sign(total) == values.sign(product) == 1 and values.at_least(total**2, 4 * product)):
        return None
    return (total - sqrt(total**2 - 4 * product)) / 2, (total + sqrt(total**2 - 4 * product)) / 2


def _three_moments(mean: Expr, scv: Expr, third: Expr) -> PhaseLaw:
    """Match three moments by two stages if possible, and otherwise by two Erlang laws of the least order."""
    m2, m3 = 1 + scv, sympy.cancel(third / mean**3)  # in units of the mean
    if not (m2.is_number and m3.is_number):
        raise UnsupportedError("a fit to three moments needs numbers, which decide its phases")
    if values.at_least(m2**2, m3):
        raise InputError(
            f"no distribution of a positive time has these moments: the third must be above m2^2/m1 = "
            f"{values.show(m2**2 * mean**3)}, but is {values.show(third)}"
        )
    if (1 / scv).is_Integer and values.is_zero(m3 - m2 * (1 + 2 * scv)):
        return _erlang_mixture(mean, scv)
    points = _two_points(sympy.S.One, m2 / 2, m3 / 6)
    if points and values.at_least(1 - points[0], 0) and values.at_least(points[1], 1 - points[0]):
        return Coxian([1 / x / mean for x in points], [1 - (1 - points[0]) / points[1]])
    # A mixture of order n has the moments n (n + 1) ... (n + j - 1) u_j, and needs u2 > u1^2, u1 u3 > u2^2.
    bounds = (1 / scv, (2 * m2**2 - m3) / (m3 - m2**2))
    if any(values.at_least(bound, MOST_ORDER) for bound in bounds):
        raise TooLargeError(f"these three moments take more than {2 * MOST_ORDER} phases: fit only two")
    n = sympy.Integer(max(map(values.floor, bounds)) + 1)
    points = _two_points(1 / n, m2 / (n * (n + 1)), m3 / (n * (n + 1) * (n + 2)))
    assert points is not None
    p = (points[1] - 1 / n) / (points[1] - points[0])
    stages = (sympy.Matrix.jordan_block(int(n), -1) / x / mean for x in points)
    return PhaseType([p, *[0] * (n - 1), 1 - p, *[0] * (n - 1)], sympy.diag(*stages))


@thread_safe
@corrects_keywords
def fit(
    mean: Value | None = None,
    scv: Value | None = None,
    method: str | None = None,
    *,
    moments: Iterable[Value] | None = None,
    samples: Samples | None = None,
    differences: bool = False,
) -> PhaseLaw:
    """Return a phase-type distribution that has exactly the given moments.

    Give ``mean`` and ``scv``, or ``moments``, or ``samples``.

    Args:
        mean: The mean, which may be a symbol.
        scv: The squared coefficient of variation.
        method: None takes the fewest phases. ``"balanced_coxian"`` and ``"groenevelt"`` are the two-stage
            distributions of Bertsimas (1987), Tables II and III, for an scv of 1/2 or more.
            ``"hyperexponential"`` has two branches, for an scv of 1 or more. ``"erlang_mixture"`` has stages
            of one rate. ``"three_moments"`` also matches the third moment of ``moments`` or ``samples``.
        moments: The first two or three moments about zero.
        samples: Measured times, in any way that ``Empirical`` takes them.
        differences: Whether the samples are instants, whose differences are to be fitted.

    Returns:
        A distribution such as ``Coxian`` or ``ErlangMixture``. Its parameters are exact, and may hold
        radicals.

    Raises:
        InputError: No distribution has these moments, or the method does not reach them.
        UnsupportedError: A symbol stands where a number must decide the number of phases.
        TooLargeError: The distribution would need too many phases.

    Warns:
        SampleWarning: As for ``Empirical``.

    Example:
        >>> fit(1, 5)
        Coxian([2, 1/5], [9/10])
        >>> fit(samples=[1, 2, 3])
        Erlang(6, rate=3)
    """
    if method is not None and not (isinstance(method, str) and method in METHODS):
        raise InputError(f"method must be one of {', '.join(METHODS)}.{suggestion(str(method), METHODS)}")
    given = [value is not None for value in (mean, scv, moments, samples)]
    if given[0] != given[1] or sum(given[1:]) != 1:
        raise InputError("fit takes a mean and an scv, or moments=[m1, m2, m3], or samples=[...]")
    third: list[Expr] = []
    if samples is not None:
        measured = Empirical(samples, differences=differences)
        moments = list(map(measured.moment, (1, 2, 3) if method == "three_moments" else (1, 2)))
    elif differences:
        raise InputError("differences=True goes with samples=[...]")
    if moments is not None:
        listed = [
            values.positive(m, f"moment {j}") for j, m in enumerate(values.entries(moments, "moments"), 1)
        ]
        if len(listed) not in (2, 3):
            raise InputError(f"moments must list the first two or three, not {len(listed)}")
        mean, second, *third = listed
        scv = sympy.cancel(second / mean**2 - 1)
        if values.sign(scv) == -1:
            raise InputError("no distribution has these moments: the second is below the square of the mean")
    mean, scv = values.positive(mean, "the mean"), values.exact(scv, "scv")
    if scv.is_number and values.sign(scv) != 1:
        raise InputError(
            f"scv must be positive, not {values.show(scv)}; for a constant time, write Deterministic(mean)"
        )
    if third and method in (None, "three_moments"):
        return _three_moments(mean, scv, third[0])
    if third or method == "three_moments":
        raise InputError(f"the {method} fit takes {'two' if third else 'three'} moments")
    return _METHODS[method](mean, scv)
