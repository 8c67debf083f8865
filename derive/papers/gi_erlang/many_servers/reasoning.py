"""The steps of GI/PH/c, with (26) for constant gaps."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.laws.general import Deterministic
from derive.laws.phase_type import Erlang
from derive.methods.separation import cyclic_branch
from derive.models.queue import Queue
from derive.papers.gi_erlang.many_servers.equations import Statements
from derive.papers.gi_erlang.many_servers.trial import Trial, tried
from derive.papers.gi_erlang.roots import lambert
from derive.proofs import equation, proved
from derive.steps import Step
from derive.values import Expr

PAPER = "Bertsimas (1987)"


def _branch(y: Expr) -> Expr:
    """Return the rate of decay of an Erlang server with stages of rate 1, when w = y**k."""
    return sympy.expand(-cyclic_branch(Erlang(2, 1).renewal(-1), y).eigenvalue)


def _lambert_step(s: Statements, law: Erlang) -> Step:
    y, sigma, c = s.letters.symbol("y"), s.letters.symbol("sigma"), s.model.servers
    theta = _branch(y)
    x = law.rate * sympy.expand(c * theta.subs(y, sigma * y / c))  # the mean branch, since they are linear
    exponent = -s.model.arrival.mean * x / law.k
    root, reduced = lambert(exponent.subs(y, 0), sympy.S.One, exponent.diff(y))
    omega = sympy.exp(2 * sympy.pi * sympy.I * s.b / law.k)
    lines = [
        (y, root),
        (s.w, y**law.k),
        (s.x, x),
        (sigma, sympy.Sum(s.of["i"][s.b] * omega, (s.b, 1, law.k))),
    ]

    def residuals() -> Iterator[Expr]:
        yield theta.diff(y, 2)
        # With a whole exponent k, this holds everywhere if it does for positive values.
        positive = sympy.Dummy(positive=True)
        yield (y**law.k * law.transform(-law.rate * theta) - 1).subs(y, positive)
        yield s.arrivals.psi(x) - sympy.exp(law.k * exponent)
        yield reduced(root - sympy.exp(exponent.subs(y, root)))

    return Step(
        "lambert_roots",
        sympy.Tuple(*(equation(*line) for line in lines)),
        "An Erlang server's branches are linear in a root y of w, times the roots of unity. With constant "
        "gaps each equation is then solved by the principal branch of Lambert's W; at sigma = 0, by its "
        "limit.",
        f"{PAPER}, (26), for constant gaps",
        lambda: proved(residuals(), "x is a sum of branches, and y is a root of the transform at x"),
    )


def steps(model: Queue) -> Iterator[Step]:
    """Yield the steps for any phase-type servers."""
    s = Statements(model)
    yield Step(
        "characteristic_equation",
        s.arrivals.explained(*s.characteristic()),
        "While all servers are busy they are independent. Mark each completion with w: a server then has "
        "one rate of decay theta_b for each pole of its transform. With i_b servers on branch b the term "
        "decays at the rate x, and a gap must multiply it by w. Each choice of the counts i_b gives one "
        "root in the unit disc; J in all.",
        f"{PAPER}, (8), (21) and (22), with any transform",
        lambda: tried(Trial.labels, "the eigenvalues of the rate matrix are these roots"),
    )
    (law, _), *others = model.groups
    if isinstance(model.arrival, Deterministic) and isinstance(law, Erlang) and not others:
        yield _lambert_step(s, law)
    yield Step(
        "product_forms",
        sympy.Tuple(*s.saturated()),
        "An arrival finds n jobs waiting, and the servers in configuration i, with the chance a_{n,i}. M "
        "holds the rates between configurations without a completion, and N those with a completion and a "
        "new start.",
        f"{PAPER}, (20) and (27)",
        lambda: tried(lambda trial: trial.holds(trial.s.saturated())),
    )
    yield Step(
        "boundary",
        sympy.Tuple(*s.boundary()),
        "Let Q be the generator without arrivals on the L configurations with idle servers, and K = "
        "psi(-Q) its effect over a gap. D leads into them by a completion; an arrival leads among them by "
        "U, and out of them by V. Each product form extends to them as e_j. The law p that an arrival "
        "finds there, and the weights C_j, then solve these equations with total mass 1. A pole of e_j, "
        "where x_j is an eigenvalue of -Q, cancels in p.",
        f"derived here; {PAPER} conjectures separability for G/R/s",
        lambda: tried(lambda trial: trial.holds(trial.s.boundary())),
    )
    yield Step(
        "wait",
        sympy.Tuple(*s.wait()),
        "A job waits longer than t if those that it found keep all servers busy for that long. Without "
        "arrivals, each product form decays at its rate x_j.",
        "derived here, from the product forms",
        lambda: tried(Trial.waits, "the tail at t = 0 and the mean hold"),
    )
    yield Step(
        "number_over_time",
        s.over_time()[0],
        "The fraction of time with all servers busy and n jobs waiting: integrate that decay over a gap.",
        "derived here, from the product forms",
        lambda: tried(lambda trial: trial.holds(trial.s.over_time())),
    )
