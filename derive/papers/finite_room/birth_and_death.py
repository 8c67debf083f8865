"""M/M/c/K: the flows between neighbouring levels balance, at any load."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import sympy
from flint import acb

from derive.balls import ball
from derive.laws.phase_type import Exponential
from derive.papers.finite_room.examples import LOADS, Known, at_loads, holds, in_words, solved, with_places
from derive.papers.finite_room.setting import Setting
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from derive.proofs import cancelled, defined, equation, residual
from derive.steps import Evidence, Step
from derive.values import Expr

_SOURCE = "Erlang 1917; Kleinrock 1975"
_MOST_SERVERS, _MOST_PLACES = 200, 40


def _own_or(order: Expr, most: int, others: list[int]) -> list[int]:
    """Return the values at which an order is checked."""
    return [int(order)] if order.is_Integer and order <= most else others


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps for M/M/c/K."""
    p, n, c, K, rho, rate = s.p, s.n, s.c, s.K, s.rho, s.rate
    mu, t = (s.letters.symbol(name, positive=True) for name in ("mu", "t"))
    i, j, tail, offered = s.letters.index("i"), s.letters.index("j"), s.letters.function("F"), c * rho
    (arrivals, _), (server, servers) = s.queue.groups

    def ranges(low: str, high: str, every: str) -> str:
        if s.void is not None:
            return f"This holds for {every}."
        return f"The first equation holds for {low}, and the second for {high}."

    def rates(statement: Expr) -> Evidence:
        up, down = (sympy.Add(*(move.rate for move in chain.moves)) for chain in (arrivals, server))
        given = {rate: up, mu: down, rho: up / (servers * down), c: servers}
        found = (
            defined(relation, letter) for relation, letter in zip(statement, (rate, mu, rho), strict=True)
        )
        own = {symbol: value for symbol, value in given.items() if symbol not in s.model.symbols}
        return cancelled(
            (x.xreplace(own) - given[letter] for x, letter in zip(found, (rate, mu, rho), strict=True)),
            "these are the rates of the arrivals' move and of a server's move",
        )

    yield Step(
        "rates",
        sympy.Tuple(
            equation(rate, s.process.arrival_rate),
            equation(mu, 1 / s.queue.services[0][0].mean),
            equation(rho, rate / (c * mu)),
        ),
        "Jobs arrive as a Poisson process, and service times are exponential. The capacity is finite, so the "
        "offered load may have any positive value.",
        _SOURCE,
        rates,
    )

    def crossing(statement: Expr) -> Evidence:
        flows = (rate * p[n] - busy * mu * p[n + 1] for busy in (n + 1, c))
        return cancelled(
            (
                defined(relation, p[n + 1]) - defined(equation(flow, 0), p[n + 1])
                for relation, flow in zip(statement, flows, strict=True)
            ),
            "an arrival is the one way up from n, and a completion at one of min(n + 1, c) servers the one "
            "way back",
        )

    cuts = sympy.Tuple(
        equation(rate * p[n], (n + 1) * mu * p[n + 1]), equation(rate * p[n], c * mu * p[n + 1])
    )
    yield Step(
        "balance_equations",
        cuts,
        f"The number of jobs goes from n to n + 1 as often as back. {ranges('n < c', 'c <= n < K', 'n < K')} "
        "An arrival that finds K jobs is lost, and changes nothing.",
        _SOURCE,
        crossing,
        ["rates"],
    )

    def solves(statement: Expr) -> Evidence:
        low, high = (defined(relation, p[n]) for relation in statement)
        residuals = [low.subs(n, 0) - p[0], high.subs(n, c) - p[c]]
        for value, cut in zip((low, high), cuts, strict=True):
            later = value.subs(n, n + 1).xreplace({sympy.factorial(n + 1): (n + 1) * sympy.factorial(n)})
            residuals.append(residual(cut).xreplace({p[n]: value, p[n + 1]: later, rate: offered * mu}))
        return cancelled(residuals, "by induction on n, from n = 0 and from n = c")

    yield Step(
        "product_form",
        sympy.Tuple(
            equation(p[n], p[0] * offered**n / sympy.factorial(n)), equation(p[n], p[c] * rho ** (n - c))
        ),
        f"Multiply the ratios of successive probabilities. {ranges('n <= c', 'c <= n <= K', 'n <= K')} No "
        "bound on the load is needed.",
        _SOURCE,
        solves,
        ["balance_equations"],
    )

    counts = _own_or(servers, _MOST_SERVERS, [1, 2, 3])
    rooms = _own_or(s.process.places, _MOST_PLACES, [0, 1, 4])
    is_own = counts == [servers] and not sympy.Tuple(s.process.load, s.process.arrival_rate).free_symbols
    speed = 1 / s.queue.services[0][0].mean if is_own else sympy.Rational(5, 4)
    time, loads = 7 / (8 * speed), [s.process.load, *LOADS] if is_own else LOADS

    def cases() -> Iterator[Known]:
        for count, places, load in product(counts, rooms, loads):
            queue = QueueProcess(Exponential(count * load * speed), [(Exponential(speed), count)])
            room = solved(RoomProcess(queue, count + places))
            chances, wait = room.count("number"), room.time("wait")
            terms = (
                x * ball(time**k * sympy.exp(-decay * time)) for (decay, k), x in wait.terms(False).items()
            )
            exact = {c: count, K: count + places, rho: load, mu: speed, rate: count * load * speed, t: time}
            yield {
                **{letter: ball(sympy.sympify(value, strict=True)) for letter, value in exact.items()},
                **{p[k]: chance for k, chance in chances.items()},
                s.loss: room.prob_loss,
                s.queue_length: sum((chance * max(k - count, 0) for k, chance in chances.items()), acb(0)),
                s.wait: wait.moment(1),
                tail(t): sum(terms, acb(0)),
            }

    def check(statement: Expr) -> Evidence:
        return holds(statement, cases, f"for c = {in_words(counts)} {with_places(rooms)}, {at_loads(is_own)}")

    full = offered**c / sympy.factorial(c)
    busy = sympy.Piecewise((K - c + 1, sympy.Eq(rho, 1)), ((1 - rho ** (K - c + 1)) / (1 - rho), True))
    total = sympy.Sum(offered**i / sympy.factorial(i), (i, 0, c - 1)) + full * busy
    yield Step(
        "normalisation",
        equation(1 / p[0], total),
        "The probabilities sum to 1. From n = c on they form a finite geometric series, which needs no "
        "condition on the load.",
        _SOURCE,
        check,
        ["product_form"],
    )
    yield Step(
        "prob_loss",
        equation(s.loss, p[0] * full * rho ** (K - c)),
        "Poisson arrivals see the time averages, so the fraction of jobs that are lost is the probability "
        "of K jobs. Without waiting places this is Erlang's loss formula.",
        _SOURCE,
        check,
        ["normalisation"],
    )
    if s.process.capacity == servers:  # nobody waits
        return
    yield Step(
        "mean_wait",
        sympy.Tuple(
            equation(s.queue_length, p[c] * sympy.Sum(j * rho**j, (j, 0, K - c))),
            equation(s.wait, s.queue_length / (rate * (1 - s.loss))),
        ),
        "The mean number of jobs that wait gives the mean wait by Little's law, with the rate of the jobs "
        "that are admitted.",
        "Little 1961",
        check,
        ["prob_loss"],
    )
    poisson = sympy.Sum((c * mu * t) ** i / sympy.factorial(i), (i, 0, j))
    yield Step(
        "wait_tail",
        equation(
            tail(t),
            p[c] * sympy.exp(-c * mu * t) * sympy.Sum(rho**j * poisson, (j, 0, K - c - 1)) / (1 - s.loss),
        ),
        "An admitted job that finds a number of jobs waiting still waits at the time t if no more than "
        "that number leave until then.",
        _SOURCE,
        check,
        ["prob_loss"],
    )
