"""What the letters mean."""

from __future__ import annotations

import sympy

from derive.papers.cases import at, specialised
from derive.papers.finite_room.setting import Setting
from derive.papers.glossary import Glossary, Meanings
from derive.steps import Step
from derive.values import Expr

_MOST_SERVERS = 20
"""With more, c stays a letter, since c! would fill the page."""


def _numbers(s: Setting) -> dict[str, Expr]:
    """Return the orders that the statements have as numbers."""
    orders = {"K": s.process.capacity, "b": sympy.Integer(s.queue.reach)}
    if s.queue.servers.is_Integer and s.queue.servers <= _MOST_SERVERS:
        orders["c"] = s.queue.servers
    return {name: order for name, order in orders.items() if order.is_Integer}


def case(s: Setting, step: Step) -> Step:
    """Return a step with the model's numbers, and without an equation that the other of a pair covers."""
    values = {s.letters.symbol(name, integer=True, positive=True): x for name, x in _numbers(s).items()}
    if not s.process.is_birth_and_death:
        return specialised(step, lambda side: at(side, values))
    if s.queue.servers == 1:
        values[s.p[1]] = s.rho * s.p[0]
    void = [s.void] if s.void is not None and step.name in ("balance_equations", "product_form") else []
    return specialised(step, lambda side: sympy.powsimp(at(side, values), combine="exp"), void)


def glossary(s: Setting) -> Glossary:
    """Return the meanings of the letters."""
    queue = s.queue
    meanings: Meanings = {
        "c": ("the number of servers", queue.servers),
        "K": ("the most jobs that the system holds", s.process.capacity),
        s.rho: ("the offered load" if queue.servers == 1 else "the offered load per server", s.model.load),
        s.rate: ("the arrival rate of jobs", s.process.arrival_rate),
        "mu": ("the service rate", 1 / queue.services[0][0].mean),
        "n": "a number of jobs in the system",
        "p_n": "the steady-state probability of n jobs in the system",
        "p_{n,i}": "the steady-state probability of n jobs, with the phases in state i",
        "m": "the number of states of the phases while no server is idle",
        "A_{j,i,k}": "the entry of the generator from state i of the phases to state k, with j more jobs",
        "M_n": "the number of states of the phases with n jobs in the system",
        "Q_{n,j,i,k}": "the entry of the unlimited queue's generator from state i with n jobs to state k "
        "with j more jobs",
        "w": "the factor by which each further job multiplies a product form",
        "y_i": "the factor of a product form for state i of the phases",
        "x_0": "an eigenvalue of the generator of the arrivals, in which a jump by j jobs is divided by w^j",
        "x_i": "an eigenvalue of the generator of busy server i, in which a departure is multiplied by w",
        "k": "a state of the phases",
        "j": "a change in the number of jobs",
        "pi_i": "the fraction of time for which the phases would be in state i if no server were ever idle",
        "Delta(w)": "the determinant of the generator of the phases, in which a jump by j jobs is marked "
        "with w^(b-j)",
        "chi_d": "the coefficient of w^d in the quotient of that determinant by w - 1",
        "B": "the fraction of jobs that are lost",
        "L_q": "the mean number of waiting jobs",
        "W_q": "the mean of W",
        "W": "the waiting time of an admitted job",
        "t": "a time, 0 or more",
        "F(t)": "the probability that W exceeds t",
    }
    return Glossary(s.letters, meanings, _numbers(s), tail="F", mean="W_q")
