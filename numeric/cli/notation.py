"""``--notation``, for the commands that typeset."""

from __future__ import annotations

from collections.abc import Sequence

import click

from derive.errors import InputError
from numeric.cli.assignments import assigned


def _read(_: click.Context, __: click.Parameter, given: Sequence[str]) -> dict[str, str] | None:
    return assigned(given, "--notation", "NAME=SYMBOL", "mean_wait=W_q", spelt=str) or None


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
