"""The errors that the toolkit raises. Each message names the cause and, if there is one, the cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class ProductFormError(ValueError):
    """Bad input, or a refusal. The command line turns it into one message and exit status 2."""


class InputError(ProductFormError):
    """A parameter, a text or a file makes no sense."""


class UnknownKeyError(InputError, KeyError):
    """A derivation has no such step, or a sweep no such quantity."""

    __str__ = InputError.__str__  # KeyError's would put the message in quotes


class UnstableError(ProductFormError):
    """The model has no steady state."""


class UnsupportedError(ProductFormError):
    """The methods do not cover this model, or the model does not have this quantity."""


class TooLargeError(ProductFormError):
    """The work is past a stated limit."""


class PrecisionError(ProductFormError):
    """The promised digits could not be reached."""


class SampleWarning(UserWarning):
    """Samples may not be what the model takes them for: independent lengths of time."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return ``" Did you mean X?"`` if ``name`` looks like a slip for a known name, else nothing."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]}?" if close else ""
