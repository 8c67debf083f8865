"""Sections 1.3 and 2.1: the balance equations (1), (2), and their separation (5)-(8)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.coxian import phases
from derive.papers.coxian.setting import PAPER, Setting
from derive.papers.coxian.trial import Trial, samples, tried
from derive.papers.small_queue import State
from derive.processes.components import Move
from derive.proofs import equation, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr


def _servers(s: Setting, p: Callable[[int, Expr], Expr]) -> tuple[Expr, Expr]:
    """Return the servers' rate out of a state, and their flow in, given ``p(levels up, counts)``."""
    here, i, delta = s.letters.symbol("ibar"), s.letters.indexed("i"), s.letters.indexed("delta")

    def flow(move: Move) -> Expr:
        a, b = move.source, move.target
        return move.rate * (i[a] + 1 - sympy.KroneckerDelta(a, b)) * p(-move.jump, here + delta[a] - delta[b])

    return s.service.over_phases(lambda j: i[j] * s.service.out(j)), s.service.over_moves(flow)


def balance(s: Setting) -> list[Expr]:
    """Return (1) and (2), one equation for each arrival phase."""
    p, n, here = s.letters.function("P"), s.letters.index("n"), s.letters.symbol("ibar")

    def of_phase(l: Expr) -> Expr:
        out, served = _servers(s, lambda up, there: p(n + up, l, there))
        arrived = s.arrival.over_moves(lambda move: move.rate * p(n - move.jump, move.source, here), target=l)
        return equation((s.arrival.out(l) + out) * p(n, l, here), arrived + served)

    return list(map(of_phase, s.arrival.labels))


def arrival_equations(s: Setting) -> list[Expr]:
    """Return (5), and the like equation of the phases in which a new interarrival time starts."""
    d = s.letters.indexed("D")

    def flow(move: Move) -> Expr:
        return move.rate * d[move.source] * s.w**-move.jump

    return [
        equation((s.x + s.arrival.out(l)) * d[l], s.arrival.over_moves(flow, target=l))
        for l in s.arrival.labels
    ]


def service_equation(s: Setting) -> Expr:
    """Return (6)."""
    r = s.letters.function("R")
    out, served = _servers(s, lambda up, there: s.w**up * r(there))
    return equation((out - s.x) * r(s.letters.symbol("ibar")), served)


def at_configuration(t: Trial, servers: tuple[int, ...]) -> dict[Any, Any]:
    """Return the values of a trial's letters in a configuration."""
    letters, units = t.setting.letters, np.eye(len(servers), dtype=int)
    return t.known | {
        letters.symbol("ibar"): np.array(servers),
        letters.indexed("i"): lambda j: servers[j - 1],
        letters.indexed("delta"): lambda j: units[j - 1],
    }


def _match_the_chain(t: Trial) -> Iterator[bool]:
    s, any_p, jobs = t.setting, checks.arbitrary(), t.chain.servers + 1
    residuals = [residual(statement) for statement in balance(s)]

    def p(n: int, l: int, servers: Any) -> float:
        return any_p(State(n, l - 1, tuple(servers))) if min(servers) >= 0 else 0.0

    def net_outflow(state: State) -> Any:
        known = {s.letters.function("P"): p, s.letters.index("n"): jobs, s.arrival.index: state.phase + 1}
        return checks.value(
            residuals[state.phase * s.arrival.written_out], known | at_configuration(t, state.servers)
        )

    yield checks.agree(
        [net_outflow(state) for state in t.chain.states(jobs)], -t.chain.net_inflow(any_p, jobs)
    )


def _separates(s: Setting) -> Iterator[Expr]:
    d, r, n = s.letters.indexed("D"), s.letters.function("R"), s.letters.index("n")
    for l, whole, own in zip(s.arrival.labels, balance(s), arrival_equations(s), strict=True):
        inserted = residual(whole).replace(
            s.letters.function("P"), lambda jobs, l, i: d[l] * r(i) * s.w ** (jobs - n)
        )
        yield inserted - r(s.letters.symbol("ibar")) * residual(own) - d[l] * residual(service_equation(s))


def scale(s: Setting) -> Expr:
    """Return the factor on D. It makes D_1 = 1 for Coxian arrivals, as in the paper."""
    coxian = s.arrival.written_out and phases.is_coxian(s.arrival.laws[0])
    return s.x + s.arrival.out(1) if coxian else sympy.S.One


def stage_sums(s: Setting) -> tuple[Expr, Expr]:
    """Return the sum of the D_l, and the flow of arrivals that they give."""
    d = s.letters.indexed("D")
    return (
        equation(s.arrival.over_phases(lambda l: d[l]), scale(s) * (1 - s.w) / s.x),
        equation(s.arrival.over_moves(lambda move: move.jump * move.rate * d[move.source]), scale(s) * s.w),
    )


def stage_weights(t: Trial, x: complex) -> Any:
    """Return a trial's D_l, from a linear solve."""
    law = t.arrival.laws[0]
    system = x * np.eye(law.phases) - np.array(law.subgenerator, float)
    return np.linalg.solve(system.T, np.array(law.starts, float)) * checks.value(
        scale(t.setting), t.known | {t.setting.x: x}
    )


def transforms(t: Trial) -> dict[Any, Any]:
    """Return a trial's transforms A* and, for the first kind of server, B*."""
    letters, point = t.setting.letters, sympy.Dummy()

    def function(law: Any) -> Callable[[complex], Any]:
        expr = law.transform(point)
        return lambda value: checks.value(expr, {point: value})

    return {
        letters.function(name): function(side.laws[0])
        for name, side in (("A^*", t.arrival), ("B^*", t.service))
    }


def _arrival_steps(s: Setting) -> Iterator[Step]:
    d, transform = s.letters.indexed("D"), s.letters.function("A^*")(s.x)
    solved, ratio = {}, [equation(s.w, transform)]
    if s.arrival.written_out:
        poles, _, vector = phases.branch(s.arrival.laws[0], s.x)
        solved = {d[l]: entry * scale(s) / poles for l, entry in enumerate(vector, 1)}
        ratio.append(equation(transform, phases.transform(s.arrival.laws[0], s.x)))

    def established(claims: Callable[[Setting], Any], what: str) -> Evidence:
        if s.arrival.written_out:
            return proved((residual(e).xreplace(solved).subs(s.w, ratio[1].rhs) for e in claims(s)), what)

        def hold(t: Trial) -> Iterator[bool]:
            x = 0.8 + 0.3j
            weights, known = stage_weights(t, x), t.known | transforms(t) | {s.x: x}
            known |= {d: lambda l: weights[l - 1], s.w: checks.value(ratio[0].rhs, known)}
            for l in range(1, len(weights) + 1):
                yield from (checks.holds(e, known | {s.arrival.index: l}) for e in claims(t.setting))

        return tried(samples(s)[:1], hold, f"{what} at x = 0.8 + 0.3i")

    yield Step(
        "arrival_factor",
        sympy.Tuple(*(equation(*pair) for pair in solved.items()), *ratio),
        "Solving the equations for the D_l ties w to x: it is the Laplace transform A^* of the interarrival "
        "time.",
        f"{PAPER}, (7) and (8)",
        lambda: established(arrival_equations, "the equations for the D_l hold"),
    )
    yield Step(
        "arrival_sums",
        sympy.Tuple(*stage_sums(s)),
        "Two sums over the arrival phases will give the laws at any time and at arrivals. The second is the "
        "flow of arrivals, and fixes the scale of the D_l.",
        f"{PAPER}, proofs of Propositions 3 and 4",
        lambda: established(stage_sums, "both sums hold"),
    )


def _transitions(s: Setting) -> Iterator[Step]:
    sides = [(name, side) for name, side in (("M_a", s.arrival), ("M_s", s.service)) if side.written_out]
    matrices = [
        equation(sympy.MatrixSymbol(s.letters.symbol(name), side.size, side.size), side.matrix(s.w))
        for name, side in sides
    ]
    own: dict[str, list[Any]] = {"M_a": [s.model.arrival], "M_s": [law for law, _ in s.model.groups]}

    def residuals() -> Iterator[Expr]:
        for name, side in sides:
            for law, given in zip(side.laws, own[name], strict=True):
                yield law.transform(s.x).xreplace(s.meanings) - given.transform(s.x)

    kinds = " The phases of the different kinds of server are numbered in a row." * (len(s.counts) > 1)
    if sides:
        yield Step(
            "transitions",
            sympy.Tuple(*(equation(*pair) for pair in s.meanings.items()), *matrices),
            "The arrival process and a busy server each run through their phases over and over. In "
            f"their generators M_a and M_s, an arrival is marked with 1/w and a departure with w.{kinds}",
            f"{PAPER}, section 1.1",
            lambda: proved(residuals(), "these phases have the transforms of the model's laws"),
        )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the transitions, the balance equations and their separation."""
    yield from _transitions(s)
    p, n, here, l = s.letters.function("P"), s.letters.index("n"), s.letters.symbol("ibar"), s.arrival.index
    legends = "".join(f" {side.role.legend}" for side in (s.arrival, s.service) if not side.written_out)
    yield Step(
        "balance_equations",
        sympy.Tuple(*balance(s)),
        "A state has n jobs, the arrival phase l, and i_j servers in phase j; delta_j is a unit vector, and "
        f"P is 0 where a count is negative. With jobs waiting, rate out equals rate in.{legends}",
        f"{PAPER}, (1) and (2)",
        lambda: tried(
            samples(s), _match_the_chain, "against the generator, in every state with one job waiting"
        ),
    )
    ansatz = equation(p(n, l, here), s.letters.indexed("D")[l] * s.letters.function("R")(here) * s.w**n)
    yield Step(
        "separation",
        sympy.Tuple(ansatz, *arrival_equations(s), service_equation(s)),
        "Try a product. The balance equations fall into a part for the arrivals and a part for the servers, "
        "which share only w and a constant x.",
        f"{PAPER}, (3)-(6)",
        lambda: proved(_separates(s), "each balance equation is a combination of the two parts"),
    )
    yield from _arrival_steps(s)
