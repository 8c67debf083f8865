"""What the commands take in common: a model from text or a file, and values for its symbols."""

from __future__ import annotations

import functools
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click
import sympy

from derive.errors import InputError, SampleWarning, located
from derive.laws.general import Empirical
from derive.models.base import Model
from derive.text.expressions import parse_expression, parse_number
from derive.text.files import Conventions, read_text
from derive.text.model_reader import ModelReader, is_shorthand
from derive.text.samples import read_samples
from derive.text.tokens import plain
from derive.text.units import Units
from numeric.cli import output
from numeric.cli.assignments import assigned
from numeric.cli.units import Flags

Command = Callable[..., Any]


class _FileReader(ModelReader):
    """Lets a file's name stand for ``samples``, as in ``Empirical('gaps.csv', column='gap')``."""

    def __init__(self, text: str, folder: Path, conventions: Conventions, differences: bool) -> None:
        super().__init__(text)
        self._folder, self._conventions, self._differences = folder, conventions, differences

    def call(self, name: str, arguments: list[Any], options: dict[str, Any]) -> Any:
        if name.removeprefix("derive.") == "Empirical":
            if len(arguments) == 1 and "samples" not in options:
                arguments, options = [], {"samples": arguments[0], **options}
            if self._differences:
                options = {"differences": True, **options}
        if not isinstance(file := options.get("samples"), str):
            return super().call(name, arguments, options)
        column, differences = options.pop("column", None), options.pop("differences", False)
        if isinstance(column, sympy.Integer) and column > 0:
            column = int(column)
        elif column is not None and not (isinstance(column, str) and column.strip()):
            raise InputError("column must be a name in quotes, or a number that counts from 1")
        if not isinstance(differences, bool):
            raise InputError(f"differences must be True or False, not {differences!r}")
        path = self._folder / os.path.expanduser(file)
        options["samples"] = read_samples(path, column, self._conventions, differences)
        with warnings.catch_warnings(action="ignore", category=SampleWarning):  # the notes name the file
            return super().call(name, arguments, options)


def _read(
    text: str, folder: Path, conventions: Conventions, differences: bool, flags: Flags
) -> tuple[Any, Units | None]:
    """Read the text of a model, and turn warnings about its samples into notes."""
    with warnings.catch_warnings(record=True, action="always", category=SampleWarning) as caught:
        if is_shorthand(text):
            found, units = flags.queue(
                lambda given: _FileReader.shorthand(text, given, folder, conventions, differences)
            )
        else:
            found, units = _FileReader.read(text, folder, conventions, differences), None
    for warning in caught:
        conventions.notify(str(warning.message))
    if differences and not isinstance(getattr(found, "arrival", None), Empirical):
        raise InputError(
            "--differences needs arrivals such as Empirical('arrivals.csv'); "
            "for a fit, write fit(samples='arrivals.csv', differences=True)"
        )
    return found, units


def read_model(
    text: str, conventions: Conventions, flags: Flags, differences: bool = False
) -> tuple[Model, Units | None]:
    """Read MODEL, and for shorthand its units. Samples are looked for beside the file that names them."""
    if os.path.exists(text) and not os.path.isdir(text):
        written = read_text(Path(text), conventions)
        with located(text):
            found, units = _read(written, Path(text).parent, conventions, differences, flags)
    elif re.fullmatch(r"[^()|]{1,500}\.[A-Za-z]\w{0,7}", text):
        raise InputError(f"there is no file {text}, and that text is not a model such as E2/E3/4")
    else:
        found, units = _read(text, Path(), conventions, differences, flags)
    if not isinstance(found, Model):
        raise InputError(
            f"{type(found).__name__} is not a model: write Queue(arrival, service), with two distributions"
        )
    return found, units


class Given(NamedTuple):
    """The model of a command, the text for each of its symbols, and how the user's files are written."""

    model: Model
    settings: dict[str, str]
    conventions: Conventions
    flags: Flags
    units: Units | None
    """The arrival rate, the mean service time and the load, if the model is shorthand."""
    notes: list[str]
    """What goes to stderr when the command is done. It starts with the sentence on the user's own unit."""

    def unit_for_a_table(self) -> list[str]:
        """Return the sentence on the user's own unit, if there is one, which then is no longer a note."""
        return [self.notes.pop(0)] if self.flags.own_unit and self.units else []

    def other_model(self, name: str, text: str) -> Model:
        """Read a further model. Shorthand gets the user's units, so that its times can be compared."""
        model, units = read_model(text, self.conventions, self.flags)
        if units is None or not self.flags.own_unit:
            return model
        self.flags.confirm(units)
        self.notes.append(f"for {name}: {self.flags.unit(units)}")
        return model.subs(self.flags.values_for(model, but=self.settings))

    def params(self, *, symbols: bool = False) -> dict[str, Any]:
        """Return the number for each symbol that is set, or with ``symbols`` any expression."""
        for name in (name for name, text in self.settings.items() if ":" in text):
            raise InputError(f"{name} takes one value here: a range is for the commands sweep and plot")
        return {
            name: parse_expression(text, self.model.symbols) if symbols else parse_number(text, name)
            for name, text in self.settings.items()
        }

    def with_values(self, *, symbols: bool = False) -> Model:
        """Return the model with these values."""
        return self.model.subs(self.params(symbols=symbols))


def _stacked(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda done, add: add(done), reversed(decorators), command)


def model_input(command: Command) -> Command:
    """Add MODEL and the options that go with it. The command gets them as its first argument, a ``Given``."""

    @functools.wraps(command)
    def run(
        model: str,
        load: list[str],
        arrival_rate: list[str],
        mean_service: list[str],
        assignments: list[str],
        encoding: str,
        decimal: str,
        differences: bool,
        **others: Any,
    ) -> Any:
        mark = {"point": ".", "comma": ","}.get(decimal)
        conventions = Conventions(encoding, mark, lambda note: output.echo(f"note: {note}", err=True))
        named = {"rho": load, "arrival_rate": arrival_rate, "mean_service": mean_service}
        texts = [*(f"{name}={x}" for name, some in named.items() for x in some), *assignments]
        settings = assigned(map(plain, texts), "--set", "NAME=VALUE", "mu=2")
        flags = Flags(settings, left_open=others.get("symbol"), several=bool(others.get("other")))
        found, units = read_model(model, conventions, flags, differences)
        settings = flags.settings_for(found, units)
        notes = flags.notes(found, units, by_load=bool(load))
        status = command(Given(found, settings, conventions, flags, units, notes), **others)
        for note in notes:
            conventions.notify(note)
        return status

    params = getattr(command, "__click_params__", [])
    params[:0] = [  # Click lists these in reverse, so the rarely needed come last
        click.Option(
            ["--decimal"],
            type=click.Choice(["point", "comma"]),
            help="The decimal mark in table files, if unclear.",
        ),
        click.Option(["--encoding"], metavar="NAME", help="The encoding of files that are not Unicode."),
        click.Option(
            ["--differences"],
            is_flag=True,
            help="Empirical holds arrival instants: take the times between them.",
        ),
    ]
    return _stacked(
        click.argument("model"),
        click.option("--load", metavar="X", multiple=True, help="The load per server: --set rho=X."),
        click.option("--arrival-rate", metavar="X", multiple=True, help="The arrivals per unit of time."),
        click.option(
            "--mean-service",
            metavar="X",
            multiple=True,
            help="The mean service time. In Kendall's notation, any two of these three give the third.",
        ),
        click.option(
            "--set",
            "assignments",
            metavar="NAME=VALUE",
            multiple=True,
            help="A value for a symbol; repeatable.",
        ),
    )(run)


def count_option(*names: str, help: str, default: int | None = None) -> Callable[[Command], Command]:
    """Return an option that takes a positive integer."""
    return click.option(*names, type=int, metavar="N", default=default, callback=_positive, help=help)


def _positive(_: click.Context, __: click.Parameter, value: int | None) -> int | None:
    if value is not None and value < 1:
        raise click.BadParameter(f"it must be a positive integer, not {value}")
    return value


max_terms_option = count_option("--max-terms", help="The limit on the number of product forms.")
solver_options = _stacked(
    max_terms_option,
    click.option("--depth", type=int, metavar="N", help="Shortest delay: the depth of the tree of terms."),
    click.option(
        "--n-bar", type=int, metavar="N", help="Shortest delay: the m + n from which the series is used."
    ),
)
quantity_option = click.option(
    "-q",
    "--quantity",
    "quantities",
    metavar="Q",
    multiple=True,
    help='A quantity such as "wait.sf(2)"; repeatable.',
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def chosen(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that the user gave, so that the library's defaults hold for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def one_format(**flags: object) -> None:
    """Refuse two formats of output at once."""
    if len(asked := [f"--{name}" for name, flag in flags.items() if flag]) > 1:
        raise InputError(f"choose one of {' and '.join(asked)}")
