"""The errors that the toolkit raises. Each message names the cause and, if there is one, the cure."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches


class ProductFormError(ValueError):
    """The base of all errors that the toolkit raises for bad input, or when it refuses to answer.

    It is a ``ValueError``. The command line turns it into one message and the exit status 2.

    Example:
        >>> import derive
        >>> try:
        ...     derive.Exponential(-1)
        ... except derive.ProductFormError as error:
        ...     print(error)
        the rate must be positive, not -1
    """


class InputError(ProductFormError):
    """A parameter, a text or a file is not valid.

    Example:
        >>> from derive import Erlang
        >>> Erlang(0, mean=1)
        Traceback (most recent call last):
        derive.errors.InputError: the number of stages k must be a positive integer, not 0
    """


class UnknownKeyError(InputError, KeyError):
    """A derivation has no such step, or a sweep no such quantity."""

    __str__ = InputError.__str__  # KeyError's would put the message in quotes


class UnstableError(ProductFormError):
    """The model has no steady state, since its load is 1 or more.

    Example:
        >>> from derive import Exponential, Queue, derivation
        >>> derivation(Queue(Exponential(2), Exponential(1)))
        Traceback (most recent call last):
        derive.errors.UnstableError: the model is unstable: its load is 2, and must be below 1
    """


class UnsupportedError(ProductFormError):
    """The input is valid, but the methods do not cover this model, or the model lacks this quantity.

    Example:
        >>> from derive import parse
        >>> parse("M/Cn/1")
        Traceback (most recent call last):
        derive.errors.UnsupportedError: Cn needs a number of phases, as in C2
    """


class TooLargeError(ProductFormError):
    """The work would pass a stated limit of size, so it is not begun.

    Example:
        >>> from derive import fit
        >>> fit(1, 1.5e-9)
        Traceback (most recent call last):
        derive.errors.TooLargeError: scv = 1.5e-9 takes more than 100,000 stages of one rate
    """


class PrecisionError(ProductFormError):
    """The promised digits could not be reached, or a sign could not be decided, at the highest precision.

    Example:
        >>> from sympy import log
        >>> from derive import Exponential
        >>> Exponential(log(6) - log(2) - log(3))  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        derive.errors.PrecisionError: the sign of ... is needed, but it cannot be told from zero ...
    """


class SampleWarning(UserWarning):
    """Samples may not be what the model takes them for: independent lengths of time."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the name of a place, such as a file or a line, before the message of any refusal."""
    try:
        yield
    except ProductFormError as error:
        raise type(error)(f"{place}: {error}") from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return ``" Did you mean X?"`` if ``name`` looks like a slip for a known name, else nothing."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]}?" if close else ""


def listed(words: Sequence[str]) -> str:
    """Join words as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
