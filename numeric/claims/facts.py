"""What is true of a quantity whatever its value: that a probability lies between 0 and 1, and the like.

More holds in a stable queue with an unlimited room and phase-type service. A service may be arbitrarily long
or short, and the servers are not always all busy. So every number of jobs occurs, a wait may exceed any time,
and some jobs do not wait. Little's law ties the means together.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import product

import sympy

from derive.models.base import Description, Model
from derive.processes.levels import LevelProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from derive.text.derivatives import Diff
from derive.text.quantities import Quantity
from derive.values import Expr
from numeric.claims.models import description
from numeric.claims.reading import quantities

_PROBABILITIES = ("prob_empty", "prob_wait", "prob_loss", "probability", "prob", "sf", "pmf")
_SIZES = (
    "mean_wait",
    "mean_sojourn",
    "mean_queue",
    "mean_number",
    "throughput",
    "mean",
    "var",
    "std",
    "moment",
)
_LAWS_OF_EVERY_QUEUE = ("", "wait", "first_wait", "number", "number_at_arrival", "number_at_departure")
_MOST_CASES = 81


def _is_strict(quantity: Quantity, process: Description | None) -> bool:
    """Say whether a quantity is known not to be 0, nor 1 if it is a probability."""
    law, _, method = quantity.path.rpartition(".")
    if isinstance(process, RoomProcess):
        return quantity.path in ("prob_empty", "prob_loss", "mean_number", "mean_sojourn", "throughput")
    if not isinstance(process, QueueProcess) or law not in _LAWS_OF_EVERY_QUEUE:
        return False
    if method in ("prob_loss", "probability") or quantity.text is not None:
        return False
    return all(x.is_nonnegative and (method != "pmf" or x.is_integer) for x in quantity.arguments)


def _by_little(quantity: Quantity, process: Description | None) -> Expr | None:
    """Return a mean of a queue in terms of the mean wait, if there is such a formula."""
    if not isinstance(process, QueueProcess):
        return None
    wait = Quantity("mean_wait", owner=quantity.owner).as_expr()
    sojourn = Quantity("mean_sojourn", owner=quantity.owner).as_expr()
    formulas = {"mean_queue": process.arrival_rate * wait, "mean_number": process.arrival_rate * sojourn}
    if len(process.services) == 1:
        formulas["mean_sojourn"] = wait + process.services[0][0].mean
    return formulas.get(quantity.path)


def _values(quantity: Quantity, process: Description | None) -> list[Expr]:
    """Return expressions in new symbols that between them take every value that a quantity may have."""
    method, u = quantity.path.rpartition(".")[2], sympy.Dummy(positive=True)
    if method in _PROBABILITIES:
        return [u / (1 + u), *(() if _is_strict(quantity, process) else (sympy.S.Zero, sympy.S.One))]
    # With other service laws, or with rules, a moment may be infinite or negative.
    if method in _SIZES and isinstance(process, LevelProcess | RoomProcess | QuadrantWalk):
        return [u if _is_strict(quantity, process) else sympy.Dummy(nonnegative=True)]
    return []


def cases(expr: Expr, models: Mapping[str, Model]) -> Iterator[Expr]:
    """Yield an expression with general values for its quantities, or nothing if one of them has none."""
    processes = {owner: description(model) for owner, model in models.items()}
    if expr.has(Diff, sympy.Sum, sympy.Product, sympy.Integral):
        return
    while rewritten := {
        part: formula
        for part, quantity in quantities(expr)
        if (formula := _rewritten(quantity, processes[quantity.owner])) is not None
    }:
        expr = expr.xreplace(rewritten)
    choices = {part: _values(quantity, processes[quantity.owner]) for part, quantity in quantities(expr)}
    if math.prod(map(len, choices.values())) <= _MOST_CASES:
        for chosen in product(*choices.values()):
            yield expr.xreplace(dict(zip(choices, chosen, strict=True)))


def _rewritten(quantity: Quantity, process: Description | None) -> Expr | None:
    law, _, method = quantity.path.rpartition(".")
    if method == "cdf":
        return 1 - Quantity(f"{law}.sf", quantity.arguments, quantity.owner).as_expr()
    return _by_little(quantity, process)
