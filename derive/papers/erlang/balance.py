"""Section 2: the load, and the balance equations: (1)-(3) with all servers busy, and those with one idle."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.erlang.examples import ErlangExample, check
from derive.papers.erlang.setting import PAPER, Cycle, Inflow, Setting, flows
from derive.papers.wording import counted
from derive.processes.components import Chain
from derive.proofs import cancelled, confirmed, equation, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr

_MOST_STAGES_READ = 1000
_ORDERS_READ = range(1, 7)


def _flow(s: Setting, move: Inflow, component: Expr | int) -> Expr:
    p, n, e, _ = s.notation
    return move.rate * p(n + move.stages * e[component] + move.jobs * e[0])


def _started_at_once(s: Setting) -> Expr:
    """Return the flow of arrivals that found one of the servers idle which are now in their first stage."""
    _, n, e, nu = s.notation
    at_once = _flow(s, s.arrival.restart._replace(jobs=sympy.S.Zero), -1).subs(n, n - s.r * e[s.i])
    return s.over_servers(nu[s.i] * at_once)


def equations(s: Setting) -> Expr:
    """Return (1), (2) and (3)."""
    (p, n, _, nu), i = s.notation, s.i
    out = (s.arrival.out + s.c * s.server.out) * p(n)
    restarted = s.over_servers(nu[i] * _flow(s, s.server.restart, i))
    served = restarted + s.over_servers((1 - nu[i]) * _flow(s, s.server.onward, i))
    return sympy.Tuple(
        equation(out, _flow(s, s.arrival.onward, -1) + served),
        equation(out, _flow(s, s.arrival.restart, -1) + served),
        equation(out, _started_at_once(s) + served),
    )


def idle_equations(s: Setting) -> Expr:
    """Return the balance equations of the states with b < c servers busy, for n_-1 < k and n_-1 = k."""
    (p, n, _, nu), b = s.notation, s.letters.index("b")
    out = (s.arrival.out + b * s.server.out) * p(n)
    served = s.over_servers((1 - nu[s.i]) * _flow(s, s.server.onward, s.i))
    return sympy.Tuple(
        equation(out, _flow(s, s.arrival.onward, -1) + served),
        equation(out, _started_at_once(s) / (s.c - b + 1) + served),
    )


def _describes(cycle: Cycle, chain: Chain, values: Mapping[Expr, Expr | int]) -> bool:
    """Say whether every stage of a chain has the cycle's moves, once its letters have these values."""
    out, onward, restart = sympy.Tuple(*cycle).xreplace(values)
    expected = [(out, restart), *[(out, onward)] * (chain.size - 1)]
    return all(
        len(into) == 1
        and all(sympy.expand(a - b) == 0 for a, b in zip((rate, *into[0]), (own, *move), strict=True))
        for (rate, into), (own, move) in zip(flows(chain), expected, strict=True)
    )


def cycles_are_the_transitions(s: Setting) -> Iterator[bool]:
    """Compare the cycles with the laws' transitions. A law that cannot be listed is read at small orders."""
    for law, kind, cycle, order, rate, jump in zip(
        s.laws, s.kinds, (s.arrival, s.server), (s.k, s.r), (s.lam, s.mu), (1, -1), strict=True
    ):
        # Only the end of a law changes the number of jobs, and it does so by one.
        yield (cycle.onward.jobs, cycle.restart.jobs) == (0, -jump)
        if _can_be_listed(order):
            yield _describes(cycle, law.renewal(jump), dict(s.meanings))
            continue
        letter = sympy.Dummy()
        general = s.at(k=letter, r=letter)
        for stages in _ORDERS_READ:
            chain = kind(stages, rate).renewal(jump)
            yield _describes(general.arrival if jump == 1 else general.server, chain, {letter: stages})


def _can_be_listed(order: Expr) -> bool:
    return bool(order.is_Integer and order <= _MOST_STAGES_READ)


def _net_outflows(s: Setting, idle: bool) -> list[Expr]:
    """Add up the rates out of a state and subtract those into it, one component at a time.

    There is one result for each equation of the step: those with an idle server, or else (1)-(3).
    """
    (p, n, e, nu), i, arrival, server = s.notation, s.i, s.arrival, s.server
    busy = s.letters.index("b") if idle else s.c
    # A server gets to its first stage by a completion only if a job was waiting, and then none is idle.
    restarted = 0 if idle else server.restart.rate * p(n + server.restart.stages * e[i] + e[0])
    advanced = server.onward.rate * p(n + server.onward.stages * e[i])
    servers = busy * server.out * p(n) - s.over_servers(nu[i] * restarted + (1 - nu[i]) * advanced)
    before = n + arrival.restart.stages * e[-1]
    later = arrival.onward.rate * p(n + arrival.onward.stages * e[-1])
    queued = arrival.restart.rate * p(before - e[0])
    # The job chose at random among the servers that were idle before it came.
    started = arrival.restart.rate * s.over_servers(nu[i] * p(before - s.r * e[i])) / (s.c - busy + 1)
    inflows = [later, started] if idle else [later, queued, started]
    return [arrival.out * p(n) - inflow + servers for inflow in inflows]


def _match_the_generator(idle: bool, example: ErlangExample, statement: Expr) -> Iterator[bool]:
    """Compare each equation with the chain's generator, with arbitrary numbers for the probabilities."""
    any_p, chain = checks.arbitrary(), example.chain
    levels = range(example.c) if idle else (example.c, example.c + 1)
    vectors = example.vectors(state for jobs in levels for state in chain.states(jobs))
    expected = np.concatenate(
        [-chain.net_inflow(lambda x: any_p(example.vector(x)), jobs) for jobs in levels]
    )
    last = len(statement) - 1
    applies = np.where(vectors[:, 0] < example.k, 0, np.where(vectors[:, 1] > 0, 1, last))
    for place, relation in enumerate(statement):
        if (rows := applies == place).any():
            found = example.value(residual(relation), example.at(vectors[rows], any_p))
            yield checks.agree(found.ravel(), expected[rows])


def _prove(s: Setting, idle: bool, statement: Expr) -> Evidence:
    if not all(cycles_are_the_transitions(s)):
        return Evidence("failed", "the model's transitions are not those of two cycles of equal stages")
    what = "they add up the flows of each component, read from the transitions of its distribution"
    if not (_can_be_listed(s.k) and _can_be_listed(s.r)):
        what += f" (for any order: the pattern of its equal stages, read at orders 1 to {_ORDERS_READ[-1]})"
    pairs = zip(statement, _net_outflows(s, idle), strict=True)
    residuals = (residual(relation) - outflow for relation, outflow in pairs)
    formula = idle_equations if idle else equations
    against = check(s, formula, partial(_match_the_generator, idle), "against the generator, state by state")
    return confirmed(lambda: cancelled(residuals, what), against(statement))


def idle_step(s: Setting) -> Step:
    """Return the balance equations that the paper mentions and does not write out."""
    states = "If the server is idle" if s.c == 1 else "With b < c servers busy"
    cases = "" if s.k == 1 else ", first for n_{-1} < k and then for n_{-1} = k"
    choice = "" if s.c == 1 else " The job that has just arrived chose at random among the idle servers."
    return Step(
        "idle_equations",
        idle_equations(s),
        f"{states} nobody waits. The rate out of such a state equals the rate into it{cases}.{choice}",
        f"{PAPER}, section 2 and the proof of Theorem 1; written out here",
        partial(_prove, s, True),
    )


def stages(s: Setting) -> Step:
    """Return the step that gives the rates and the load."""
    load = (s.arrival.out / s.k) / (s.c * s.server.out / s.r)
    values = {**dict(s.meanings), s.load: s.model.load}
    rates = [s.arrival.out - s.lam, s.server.out - s.mu]
    gap = "Jobs arrive as a Poisson process" if s.k == 1 else "An interarrival time has k exponential stages"
    service = "is exponential with the" if s.r == 1 else "has r exponential stages of"
    return Step(
        "stages",
        sympy.Tuple(*(equation(*pair) for pair in s.meanings), equation(s.load, load)),
        f"{gap} of rate lambda, and a service time {service} rate mu. The queue has "
        f"{counted(s.c, 'server')}.",
        f"{PAPER}, section 2",
        lambda statement: proved(
            [*rates, *(residual(relation).xreplace(values) for relation in statement)],
            "these are the rates of the model's transitions, and they give its load",
        ),
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the load and the balance equations of the states with all servers busy."""
    yield stages(s)
    cases = "first for n_{-1} < k, then for n_{-1} = k with n_0 > 0, and last for n_{-1} = k with n_0 = 0"
    yield Step(
        "balance_equations",
        equations(s),
        f"With {s.all_busy}, the rate out of a state equals the rate into it: "
        f"{'first for n_0 > 0, and then for n_0 = 0' if s.k == 1 else cases}.",
        f"{PAPER}, (1)-(3)",
        partial(_prove, s, False),
    )
