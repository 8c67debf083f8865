"""Models with shortest delay routing, and their chains in the lengths of the two lines."""

import mpmath
from flint import arb, arb_mat, ctx

from derive import Erlang, Exponential, ShortestDelay
from derive.values import exact


def routed(r, load, jockeying=False, rate=1):
    return ShortestDelay(Exponential(2 * exact(rate) * exact(load) / r), Erlang(r, rate=rate), jockeying)


def moves(short, long, r, lam, jockeying):
    """Yield the rate of each move, and the sorted lengths after it."""
    for rate, lengths in ((lam, (short + r, long)), (1, (short - 1, long)), (1, (short, long - 1))):
        a, b = sorted(lengths)
        if a >= 0:
            yield rate, tuple(sorted((a + r, b - r))) if jockeying and b - a > r else (a, b)


def exact_chain(r, load, jockeying, most_work):
    """Return p(m, n) with 300 bits, for the chain that admits no work past a bound."""
    lam = 2 * exact(load) / r
    states = [
        (a, b)
        for b in range(most_work + 1)
        for a in range(min(b, most_work - b) + 1)
        if not jockeying or b - a <= r
    ]
    place = {state: index for index, state in enumerate(states)}
    with ctx.workprec(300), mpmath.workprec(300):
        system, right = arb_mat(len(states), len(states)), arb_mat(len(states), 1)
        for state, column in place.items():
            for rate, target in moves(*state, r, arb(lam.p) / lam.q, jockeying):
                if target in place:
                    system[place[target], column] += rate
                    system[column, column] -= rate
        for column in range(len(states)):
            system[0, column] = int(column == 0)
        right[0, 0] = 1
        p = [
            mpmath.mpf(x.mid().str(85, radius=False))
            for x in system.solve(right, algorithm="approx").entries()
        ]
        total = mpmath.fsum(p)
        return {(a, b - a): chance / total for (a, b), chance in zip(states, p, strict=True)}
