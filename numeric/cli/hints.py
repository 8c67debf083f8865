"""After a refusal: the command that the user is likely to have meant."""

from __future__ import annotations

import os
import re
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import click

from derive.errors import ProductFormError
from derive.text.files import Conventions, read_text
from derive.text.guesses import MOST_CHARACTERS, Reading, explained, readings
from derive.text.model_reader import is_shorthand
from derive.text.tokens import DECIMAL, cleaned, plain
from numeric.cli.units import FLAGS

_FOR_SOLVE = (
    "simulate",
    "sim",
    "run",
    "analyze",
    "analyse",
    "compute",
    "calculate",
    "calc",
    "evaluate",
    "eval",
)
_MOST_BYTES = 100_000
_WITH_NUMBERS = ("solve", "verify", "sweep", "plot")


class _Line:
    """The words after a command: its arguments, the values under any name, and its other options."""

    def __init__(self, command: click.Command, words: Sequence[str]) -> None:
        options = {name: p for p in command.params if isinstance(p, click.Option) for name in p.opts}
        places = sum(isinstance(p, click.Argument) and p.required for p in command.params)
        symbols = {flag: name for name, flag in FLAGS.items()}
        self.arguments: list[str] = []
        self.values: list[tuple[str, str]] = []
        self.options: list[str] = []
        self.misspelt = False
        """Whether a value came without its flag, or under a flag that the command does not have."""
        rest: Iterator[str] = iter(words)
        for word in rest:
            flag, sign, text = word.partition("=")
            if flag in options and options[flag].is_flag:
                self.options.append(word)
            elif re.match(r"--?[^\W\d]", word):
                text = text if sign else next(rest, "")
                if flag == "--set":
                    self.values.append((text.partition("=")[0].strip(), text.partition("=")[2].strip()))
                elif flag in options and flag not in symbols:
                    self.options += [flag, text]
                else:
                    self.values.append((symbols.get(flag, flag.lstrip("-")), text))
                    self.misspelt |= flag not in options
            elif len(self.arguments) >= places and (sign or re.fullmatch(f"{DECIMAL}%?", word)):
                self.values.append((flag, text) if sign else ("rho", word))
                self.misspelt = True
            else:
                self.arguments.append(word)


def _quoted(words: Sequence[str]) -> str:
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["productform", *words])


def _reworded(words: Sequence[str], refusal: Exception) -> list[str] | None:
    """Correct a command line that has an option of another command, or lacks a required word."""
    name, *rest = words
    option = refusal.option_name if isinstance(refusal, click.NoSuchOption) else None
    if name == "help":
        return ["--help"]
    if name == "formula" and option in ("--latex", "--json"):
        return [name, *(word for word in rest if word != option), "--as", option[2:]]
    if name == "formula" and option in ("-q", "--quantity") and option in rest:
        return [name, *(word for word in rest if word != option)]
    if isinstance(refusal, click.MissingParameter) and refusal.param is not None:
        example = {("formula", "quantity"): ["mean_wait"], ("plot", "file"): ["-o", "plot.pdf"]}
        if more := example.get((name, str(refusal.param.name))):
            return [*words, *more]
    if (
        name == "solve"
        and "a range is for" in str(refusal)
        and not {"--json", "--terms", "--proved"} & {*rest}
    ):
        return ["sweep", *rest]
    return None


def _model_text(model: str) -> str:
    """Return the text of MODEL, which may name a short file. A pipe is not read a second time."""
    with suppress(OSError, ProductFormError):
        if os.path.isfile(model) and os.path.getsize(model) <= _MOST_BYTES:
            return cleaned(read_text(Path(model), Conventions(notify=lambda _: None)))
    return model


def _written(name: str, line: _Line, text: str, reading: Reading) -> str:
    """Write a reading of the model's ``text`` as a command. It names the user's file if that can stay."""
    words = [name, line.arguments[0] if reading.text == text else reading.text, *line.arguments[1:]]
    for symbol, value in reading.values.items():
        flagged = symbol in FLAGS and is_shorthand(reading.text)
        words += [FLAGS[symbol], value] if flagged else ["--set", f"{symbol}={value}"]
    return _quoted([*words, *line.options])


def _cause(refusal: Exception) -> str:
    if isinstance(refusal, click.NoSuchOption):
        return f"there is no option {refusal.option_name}"
    return refusal.format_message() if isinstance(refusal, click.UsageError) else str(refusal)


def with_hint(words: Sequence[str], refusal: Exception, group: click.Group) -> str | None:
    """Return the refusal with a command to try for each reading of the words, or None if there is none."""
    if not words or sum(map(len, words)) > MOST_CHARACTERS or not all(map(str.isprintable, words)):
        return None
    if reworded := _reworded(words, refusal):
        return explained(_cause(refusal), [f"Try: {_quoted(reworded)}"])
    context = click.Context(group)
    name, *rest = words
    if renamed := name not in group.list_commands(context):
        if name not in _FOR_SOLVE and not re.search("[/|(]", name):
            return None
        name, rest = "solve", rest if name in _FOR_SOLVE else list(words)
    command = group.get_command(context, name)
    if command is None or name == "audit":
        return None
    line = _Line(command, rest)
    given = dict(line.values)
    if not line.arguments or len(given) < len(line.values) or not all(given.values()):
        return None
    text = _model_text(line.arguments[0])
    if re.search("(lambda|mu)'? is (unknown|not a free)", str(refusal)) and is_shorthand(text):
        rates = re.findall(r"\b(?:lambda|mu)\b", plain(" ".join(line.arguments[1:])))
        given |= {rate: rate for rate in rates}
    numbers = name in _WITH_NUMBERS and "--points" not in line.options
    found = readings(text, given, refusal, numbers, respelt=renamed or line.misspelt)
    if not found:
        return None
    hints = [f"{reading.opening}: {_written(name, line, text, reading)}" for reading in found]
    return explained(_cause(refusal), hints)
