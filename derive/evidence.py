"""How a statement is known, and how a step's proof or check is run on a statement."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, get_args

from derive import statements
from derive.values import Expr

Status = Literal["proved", "checked", "cited", "failed"]


class Evidence(NamedTuple):
    """The outcome of a proof or check.

    Attributes:
        status: ``proved``, ``checked``, ``cited`` or ``failed``.
        detail: What was run and on which models, or why it failed.
    """

    status: Status
    detail: str


def weakest(statuses: Iterable[Status]) -> Status:
    """Return the weakest status, in the order proved, checked, cited, failed."""
    return max(statuses, key=get_args(Status).index)


class SupportsJudge(Protocol):
    """A step, as far as its evidence is concerned."""

    def judge(self, statement: Expr) -> Evidence: ...


@dataclass(frozen=True)
class Judgement:
    """A proof or check, with the statement that it was written for and the one that it is to judge."""

    run: Callable[[Expr], Evidence]
    original: Expr
    statement: Expr
    origin: Callable[[], SupportsJudge] | None = None
    """Derives the step again. Unlike ``run``, it can be pickled."""

    def __call__(self) -> Evidence:
        try:
            statement = statements.read(self.statement, self.original)
        except statements.UnreadableError as error:
            return Evidence("failed", str(error))
        except Exception as error:  # SymPy raises errors of many kinds on expressions that make no sense
            return Evidence("failed", f"the statement could not be read ({type(error).__name__}: {error})")
        try:
            return self.run(statement)
        except statements.UnreadableError as error:
            return Evidence("failed", str(error))
        except Exception as error:
            if statement == self.original:
                raise
            return Evidence("failed", f"the proof or check cannot use it ({type(error).__name__}: {error})")


@dataclass(frozen=True)
class ForOneStatement:
    """Evidence that takes no statement, and so speaks only for the one that it came with."""

    establish: Callable[[], Evidence]
    statement: Expr

    def __call__(self, statement: Expr) -> Evidence:
        if statement == self.statement:
            return self.establish()
        return Evidence(
            "failed",
            "this step was stored or built with evidence for its own statement alone; "
            "derive it again to judge another",
        )


def takes_a_statement(establish: Callable[..., Evidence]) -> bool:
    """Say whether a proof or check needs an argument."""
    try:
        inspect.signature(establish).bind()
    except TypeError:
        return True
    except ValueError:  # some built-in callables have no signature
        pass
    return False
