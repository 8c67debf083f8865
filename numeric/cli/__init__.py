"""The ``productform`` command. Each subcommand is imported only when it runs, so that start-up is quick."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

from derive import progress
from derive.errors import ProductFormError, suggestion
from numeric import startup

COMMANDS = ("solve", "verify", "derive", "formula", "check", "threshold", "audit", "sweep", "plot")
REFUSED, PIPE_CLOSED = 2, 141


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        match cmd_name:
            case "solve":
                from numeric.cli.solve import command
            case "verify":
                from numeric.cli.verify import command
            case "derive":
                from numeric.cli.derive import command
            case "formula":
                from numeric.cli.formula import command
            case "check":
                from numeric.cli.check import command
            case "threshold":
                from numeric.cli.threshold import command
            case "audit":
                from numeric.cli.audit import command
            case "sweep":
                from numeric.cli.sweep import command
            case "plot":
                from numeric.cli.plot import command
            case _:
                hint = suggestion(cmd_name, COMMANDS) or f" The commands are {', '.join(COMMANDS)}."
                ctx.fail(f"there is no command {cmd_name!r}.{hint}")
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        found = super().resolve_command(ctx, args)
        startup.end()
        work = ctx.with_resource(progress.working(args[0]))  # one line for all the calls of a command
        work.logged = True
        return found

    def invoke(self, ctx: click.Context) -> Any:
        try:
            status = super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:
            # Click would exit with 1, which here says that a check failed.
            _drop_output()
            return PIPE_CLOSED
        return status


@click.group("productform", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="productform", message="productform %(version)s")
def _productform() -> None:
    """Exact solutions of queueing models: derived, evaluated and cross-checked.

    \b
    MODEL is one of these:
      Kendall's notation                    E2/E3/4
      a constructor                         "Queue(Erlang(2, rate=7.2), Erlang(3, mean=1), servers=4)"
      the rules of a chain                  "n : 0..3; n < 3 -> a : n = n + 1; n > 0 -> 1 : n = 0"
      a file that holds one of them         model.txt

    In Kendall's notation the mean service time is 1. For your own unit of time, give any two of
    --arrival-rate, --mean-service and --load.

    \b
    Examples:
      productform verify E2/E3/4 --load 0.9
      productform solve M/M/2 --arrival-rate 3 --mean-service 0.5
      productform derive Ek/Er/c
      productform check M/E2/1 "mean_wait = 3*rho/(4*(1-rho))"
      productform sweep M/E2/2 --set rho=0.1:0.99:90

    The exit status is 0 when done, 1 when a check failed or a claim is refuted, and 2 for bad input or
    a refusal.
    """


def _drop_output() -> None:
    """Let Python's last flush of an output that cannot be written go nowhere."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _refuse(message: str) -> int:
    click.echo(f"error: {message}", err=True)
    return REFUSED


def _with_hint(arguments: Sequence[str] | None, error: Exception) -> str | None:
    with suppress(KeyboardInterrupt):  # the refusal is then shown without a hint
        from numeric.cli.hints import with_hint  # only a refusal needs it

        return with_hint(sys.argv[1:] if arguments is None else arguments, error, _productform)
    return None


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        return int(_productform.main(arguments, "productform", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return REFUSED
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "productform"
        message = " ".join(error.format_message().split())
        return _refuse(_with_hint(arguments, error) or f"{message} (see {command} --help)")
    except (click.Abort, KeyboardInterrupt):
        click.echo("interrupted", err=True)
        return startup.INTERRUPTED
    except ProductFormError as error:
        return _refuse(_with_hint(arguments, error) or str(error))
    except MemoryError:
        return _refuse("there is not enough memory for this model")
    except OSError as error:
        _drop_output()
        return _refuse(str(error))
    except Exception as error:
        if os.environ.get("PRODUCTFORM_TRACEBACK"):
            raise
        return _refuse(
            f"productform itself failed, with {type(error).__name__}: {error}. "
            f"Set PRODUCTFORM_TRACEBACK=1 to see where"
        )
