"""Section 2: the load, and the balance equations (1)-(3) of the states with all servers busy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.erlang.setting import PAPER, Inflow, Setting, tried
from derive.proofs import equation, proved, residual
from derive.steps import Step
from derive.values import Expr


class Notation(NamedTuple):
    """The probability ``p`` of the state ``n``, the unit vectors ``e``, and who is in the first stage."""

    p: Expr
    n: Expr
    e: Expr
    nu: Expr

    @classmethod
    def of(cls, s: Setting) -> Notation:
        """Return the letters for a setting."""
        return cls(
            s.letters.function("p"), s.letters.symbol("nbar"), s.letters.indexed("e"), s.letters.indexed("nu")
        )


def equations(s: Setting) -> tuple[Expr, Expr, Expr]:
    """Return (1), (2) and (3)."""
    (p, n, e, nu), i = Notation.of(s), s.i

    def flow(move: Inflow, component: Expr) -> Expr:
        return move.rate * p(n + move.stages * e[component] + move.jobs * e[0])

    out = (s.arrival.out + s.c * s.server.out) * p(n)
    served = s.over_servers(nu[i] * flow(s.server.restart, i)) + s.over_servers(
        (1 - nu[i]) * flow(s.server.onward, i)
    )
    # With nobody waiting, the job that has just arrived found its server idle.
    at_once = flow(s.arrival.restart._replace(jobs=0), -1).subs(n, n - s.r * e[i])
    return (
        equation(out, flow(s.arrival.onward, -1) + served),
        equation(out, flow(s.arrival.restart, -1) + served),
        equation(out, s.over_servers(nu[i] * at_once) + served),
    )


def _match_the_chain(s: Setting) -> Iterator[bool]:
    (p, n, e, nu), stated, any_p = Notation.of(s), equations(s), checks.arbitrary()
    units = np.eye(s.c + 2, dtype=int)
    known = {letter: float(rate) for letter, rate in s.trial_rates.items()} | {
        p: lambda vector: any_p(tuple(vector)),
        e: lambda i: units[i + 1],
    }
    residuals = [residual(statement) for statement in stated]

    def net_outflow(vector: tuple[int, ...]) -> complex:
        which = 0 if vector[0] < s.k else 1 if vector[1] > 0 else 2
        here = {n: np.array(vector), nu: lambda i: int(vector[i + 1] == s.r)}
        return complex(checks.value(residuals[which], known | here))

    for jobs in (int(s.c), int(s.c) + 1):
        expected = -s.chain.net_inflow(lambda state: any_p(s.vector(state)), jobs)
        yield checks.agree([net_outflow(s.vector(state)) for state in s.chain.states(jobs)], expected)


def steps(s: Setting) -> Iterator[Step]:
    """Yield the load and the balance equations."""
    load = (s.arrival.out / s.k) / (s.c * s.server.out / s.r)
    name = s.model.load if s.model.load.is_Atom else s.letters.symbol("rho")
    yield Step(
        "stages",
        sympy.Tuple(*(equation(*pair) for pair in s.meanings), equation(name, load)),
        f"An interarrival time has k stages of rate {s.lam}, and each of c servers has r stages of rate "
        f"{s.mu}. The last equation gives the load, which must be below 1.",
        f"{PAPER}, section 2",
        lambda: proved([load.xreplace(dict(s.meanings)) - s.model.load], "the stages give the model's load"),
    )
    yield Step(
        "balance_equations",
        sympy.Tuple(*equations(s)),
        "A state lists the arrival stages left n_{-1}, the jobs waiting n_0, and the stages left n_i at each "
        "server; e_i are the unit vectors, and nu_i is 1 if n_i = r and 0 otherwise. With all servers busy, "
        "rate out equals rate in: first for n_{-1} < k, then for n_{-1} = k with n_0 > 0, and with n_0 = 0.",
        f"{PAPER}, (1)-(3)",
        lambda: tried(s.samples(), _match_the_chain, "against the generator, in every state with n_0 <= 1"),
    )
