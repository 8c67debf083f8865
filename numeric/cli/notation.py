"""``--notation``, for the commands that typeset."""

from __future__ import annotations

from collections.abc import Sequence

import click

from derive.errors import InputError
from derive.text.tokens import brief


def _read(_: click.Context, __: click.Parameter, given: Sequence[str]) -> dict[str, str] | None:
    own: dict[str, str] = {}
    for text in given:
        name, _sign, symbol = (part.strip() for part in text.rpartition("="))
        if name.count("(") != name.count(")") or not name:  # the symbol has an = too, as P(N = 0) has
            name, _sign, symbol = (part.strip() for part in text.partition("="))
        if not name or not symbol:
            raise InputError(
                f"--notation takes NAME=SYMBOL, as in --notation mean_wait=W_q, not {brief(text)}"
            )
        if own.setdefault(name, symbol) != symbol:
            raise InputError(f"--notation gives {name} two symbols")
    return own or None


notation_option = click.option(
    "--notation",
    metavar="NAME=SYMBOL",
    multiple=True,
    callback=_read,
    help="Your own symbol, as in mean_wait=W_q; repeatable.",
)


def refuse_unless(typeset: bool, notation: dict[str, str] | None, wanted: str) -> None:
    """Refuse symbols for output that keeps the names of quantities."""
    if notation and not typeset:
        raise InputError(f"--notation is for {wanted}: other output keeps the names that programs read")
