"""What the letters for GI/PH/c mean, and what becomes of the statements for GI/M/c."""

from __future__ import annotations

import sympy

from derive.papers.cases import at, specialised
from derive.papers.gi_erlang.many_servers.equations import Statements
from derive.papers.glossary import WAIT, Glossary, Meanings
from derive.steps import Step
from derive.values import Expr


def glossary(s: Statements) -> Glossary:
    """Return the meanings of the letters."""
    groups = zip(s.laws, s.model.phase_groups, strict=True)
    busy = sympy.Mul(*(sympy.binomial(n + law.phases - 1, law.phases - 1) for law, (_, n) in groups))
    idle = "idle configuration"
    meanings: Meanings = {
        **s.arrivals.meanings,
        "w": "the factor by which each waiting job multiplies a product form",
        "x": "the rate at which a product form decays between arrivals",
        "theta_b": "rate number b of those at which one busy server can decay",
        "theta_{g,b}": "rate number b of those at which one busy server of kind g can decay",
        "i_b": "the number of servers that take theta_b",
        "i_{g,b}": "the number of servers of kind g that take their rate number b",
        "y": "a root of w, whose order is the number of service stages",
        "sigma": "the sum of the roots of unity that the servers take",
        "J": ("the number of product forms", busy * len(s.batch or [1])),
        "I": (
            "the number of configurations, that is, of ways in which busy servers can be in their phases",
            busy,
        ),
        "L": "the number of idle configurations, which are the states with an idle server",
        "H": ("the size of the largest batch", sympy.Integer(len(s.batch or [1]))),
        "beta_k": "the probability that a batch has k jobs",
        "w_j": "the factor by which each waiting job multiplies product form j",
        "x_j": "the rate at which product form j decays between arrivals",
        "g_j": (
            "the interarrival transform at x_j, which is the factor by which one interarrival time "
            "multiplies product form j"
        ),
        "C_j": "the weight of product form j",
        "R_{j,i}": "the factor of product form j for configuration i of the busy servers",
        "a_{n,i}": "the probability that an arrival finds n jobs waiting, and the busy servers in "
        "configuration i",
        "M_{l,i}": "the entry of the generator from configuration l to i without a departure",
        "N_{l,i}": "the rate from configuration l to i by a departure and the next start of service",
        "Q_{m,l}": f"the entry of the generator without arrivals from {idle} m to l",
        "K_{m,l}": f"the probability that an interarrival time leads from {idle} m to l",
        "D_{i,l}": f"the rate from configuration i of the busy servers to {idle} l",
        "U_{m,l}": f"the probability that an arrival leads from {idle} m to l",
        "V_{m,i}": f"the probability that an arrival leads from {idle} m to configuration i of the busy "
        "servers",
        "V_{n,m,i}": f"the probability that a batch leads from {idle} m to configuration i with n jobs "
        "waiting",
        "e_{j,l}": f"the extension of product form j to {idle} l",
        "p_l": f"the probability that an arrival finds {idle} l",
        "v_l": f"the probability of {idle} l just after an arrival, less the part of the product forms",
        "q_n": "the fraction of time with no server idle and n jobs waiting",
        **WAIT,
        "Fbar(t)": "the probability that the first job of a batch waits longer than t",
    }
    return Glossary(s.letters, meanings)


def case(s: Statements, step: Step) -> Step:
    """Return a step as it reads for like exponential servers, which are busy in one configuration only."""
    (law, *others), o, c = s.laws, s.of, s.model.servers
    if others or law.phases != 1:
        return step
    values: dict[Expr, Expr | int] = {s.I: 1, s.L: c, s.i: 1, s.b: 1, o["i"][1]: c}
    values |= {o["M"][1, 1]: -c / law.mean, o["N"][1, 1]: c / law.mean}
    if not s.batch:  # the one product form takes its factor R into its weight
        values |= {s.j: 1, o["R"][1, 1]: 1}
    return specialised(step, lambda side: at(side, values))
