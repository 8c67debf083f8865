"""The two routines that named roots and weights need. Exported Python carries their source along."""

from collections.abc import Callable
from typing import Any

import mpmath


def roots_in_disc(
    f: Callable[[Any], Any],
    centre: Any,
    radius: Any,
    count: int,
    excluded: list[Any],
    entire: bool,
    near: Any = (),
) -> list[Any]:
    """Return the ``count`` zeros of f in a disc, by Newton's method with known zeros divided out.

    ``excluded`` lists the zeros on the edge. Only an ``entire`` function is evaluated outside the disc.
    The search starts from the points ``near``, and then from a spiral.
    """
    eps, known, inside = mpmath.sqrt(mpmath.eps), list(excluded), []
    for attempt in range(1, 40 * count + 200):
        z = centre + radius * (attempt * 0.7548777 % 1) * mpmath.expjpi(attempt * 1.1396806)
        z /= 10 ** (attempt % 9 if attempt > 2 * count else 0)  # slow phases have roots near 0
        z = near[attempt - 1] if attempt <= len(near) else z
        for _ in range(100 + 10 * count + mpmath.mp.dps):
            value, h = f(z), z * eps / 1024
            slope = (f(z + h) - value) / h - value * mpmath.fsum(1 / (z - root) for root in known)
            if slope == 0:
                break
            step = value / slope
            if abs(step) <= eps * abs(z) and all(abs(z - root) > 8 * eps * abs(z) for root in known):
                known.append(z - step)
                if abs(z - centre) < radius * (1 - eps):
                    inside.append(z - step)
                break
            shortened = (z - step / 2**halvings for halvings in range(12))
            z = next((new for new in shortened if entire or abs(new - centre) < radius), 0)
            if z == 0 or z in known:
                break
        if len(inside) == count:
            return inside
    raise ArithmeticError("the roots could not be told apart")


def solve_linear(size: int, entries: list[tuple[int, int, Any]]) -> list[Any]:
    """Return the x with A (x, 1) = 0, given entries (row, column, value). Rows may be redundant."""
    table: dict[int, dict[int, Any]] = {}
    for number, column, value in entries:
        table.setdefault(number, {})[column] = mpmath.mpmathify(value)
    rows, pivots = list(table.values()), []
    for column in range(size):
        pivot = max(rows, key=lambda row: abs(row.get(column, 0)))
        rows = [row for row in rows if row is not pivot]
        lead = pivot.pop(column, 0)
        pivots.append({other: value / lead for other, value in pivot.items()})
        if lead == 0:
            raise ArithmeticError("the equations for the weights are singular")
        for row in rows:
            if factor := row.pop(column, 0):
                row.update({other: row.get(other, 0) - factor * x for other, x in pivots[-1].items()})
    solution = [mpmath.mpf(1)] * (size + 1)
    for column in reversed(range(size)):
        solution[column] = -mpmath.fsum(x * solution[other] for other, x in pivots[column].items())
    return solution[:size]
