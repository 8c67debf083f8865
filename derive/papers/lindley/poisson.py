"""M/G/1: the formulas of Pollaczek and Khinchine, from Lindley's recursion with an exponential gap."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.methods import lindley
from derive.papers.lindley.setting import PAPER, Setting
from derive.proofs import cancelled, defined, equation
from derive.steps import Step
from derive.values import Expr

SOURCE = "Pollaczek (1930) and Khinchine (1932)"


def _after_a_gap(q: Setting) -> Expr:
    """Return the transform of the next wait, by integrating over the gap for a given sojourn x."""
    x, t = sympy.Dummy("x", positive=True), sympy.Dummy("t", positive=True)
    s, rate = q.s, q.rate
    density = rate * sympy.exp(-rate * t)
    primitive = density * sympy.exp(-s * (x - t))
    primitive /= sympy.cancel(primitive.diff(t) / primitive)
    given = primitive.subs(t, x) - primitive.subs(t, 0) + sympy.integrate(density, (t, x, sympy.oo))
    # The mean of exp(-s x) is W^*(s) B^*(s), and that of exp(-rate x) is the chance of a longer gap.
    return sympy.factor(given.xreplace({sympy.exp(-s * x): q.W(s) * q.B(s), sympy.exp(-rate * x): q.no_wait}))


def _solved(name: str, letter: Expr, value: Expr, reason: str, how: str, *rests_on: str) -> Step:
    """Return a step that gives a letter the value that was computed for it."""
    return Step(
        name,
        equation(letter, value),
        reason,
        SOURCE,
        lambda statement: cancelled([defined(statement, letter) - value], how),
        rests_on=rests_on,
    )


def steps(q: Setting) -> Iterator[Step]:
    """Yield the steps from the recursion to the moments of the wait and the law of the number of jobs."""
    s, W, moments = q.s, q.W(q.s), q.service_moments(3)
    yield q.laws({q.rate: q.process.arrival_rate, **moments}, "Jobs arrive as a Poisson process.")
    yield q.recursion()
    balance = equation(W, _after_a_gap(q))
    solved = sympy.factor(defined(balance, W))
    yield Step(
        "transform_equation",
        balance,
        "The waits have a limiting distribution, with an atom at zero. Take the transform of Lindley's "
        "recursion, first over the interarrival time. A job's wait and its service time are independent.",
        PAPER,
        lambda statement: cancelled(
            [defined(statement, W) - solved], "the integral over the interarrival time is taken"
        ),
        rests_on=("lindley_recursion",),
    )
    near_zero = sympy.cancel(solved.subs(q.B(s), lindley.from_moments([q.b[1]], s))).subs(s, 0)
    no_wait = sympy.expand(defined(equation(near_zero, 1), q.no_wait))
    yield _solved(
        "no_wait",
        q.no_wait,
        no_wait,
        "Solve the equation for the transform W^*(s) of the wait, and let s go to 0, where it is 1.",
        "the limit is taken with the first terms of B^*",
        "transform_equation",
    )
    transform = solved.subs(q.no_wait, no_wait)
    yield _solved(
        "wait_transform",
        W,
        transform,
        "This is the Pollaczek-Khinchine formula. The sojourn has the transform W^*(s) B^*(s).",
        "the equation is solved for W^*",
        "transform_equation",
        "no_wait",
    )
    for order, name in enumerate(("mean_wait", "second_moment")[: len(moments) - 1], 1):
        series = sympy.cancel(transform.subs(q.B(s), lindley.from_moments(list(moments)[: order + 1], s)))
        top = sympy.factor(series.diff(s, order).subs(s, 0) * (-1) ** order * no_wait**order)
        yield _solved(
            name,
            q.wait_moment(order),
            top / no_wait**order,
            "Differentiate the transform of the wait at 0. This is finite if the service time's moment of "
            f"order {order + 1} is.",
            "the transform is differentiated at 0",
            "wait_transform",
        )
    yield _solved(
        "number_pgf",
        q.Q(q.z),
        sympy.factor((transform * q.B(s)).subs(s, q.rate * (1 - q.z))),
        "A job leaves behind those that came during its sojourn, whose number is Poisson if the sojourn is "
        "given. Arrivals find the same distribution, and so it is the time-average distribution too.",
        "the sojourn's transform is taken at lambda (1 - z)",
        "wait_transform",
    )
