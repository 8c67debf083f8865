"""The geometric terms of GI/E_k/1: their equation, and their weights."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import sympy

from derive.laws.general import Deterministic
from derive.laws.phase_type import Erlang
from derive.methods import vandermonde
from derive.models.queue import Queue
from derive.papers.gi_erlang.setting import PAPER, Setting
from derive.proofs import cited, equation, in_the_roots, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr


def completions(s: Setting, x: Expr) -> Expr:
    """Return the generating function of the phases that end in a time t, as a series and summed."""
    j = sympy.Symbol(s.j.name, integer=True, nonnegative=True)
    series = sympy.Sum((s.nu * s.t * x) ** j / sympy.factorial(j), (j, 0, sympy.oo))
    return equation(sympy.exp(-s.nu * s.t) * series, sympy.exp(-s.decay(x) * s.t))


def root_equation(s: Setting, psi: Callable[[Expr], Expr], theta: Expr = 0, z: Expr = 1) -> Expr:
    """Return (3.2)."""
    return equation(s.x**s.k, psi(theta + s.decay(s.x * z)))


def balance_residuals(s: Setting, theta: Expr = 0, z: Expr = 1) -> list[Expr]:
    """Put ``(x z)**j`` in the balance of state j, for a gap of length t. That must leave (3.2).

    Both are linear in the law of the gap, so the same then holds for any law.
    """
    y = s.x * z  # its powers are whole, so they may be split
    inflow = z**s.k * sympy.exp(-theta * s.t) * y ** (s.j - s.k) * completions(s, y).lhs.doit()
    claim = root_equation(s, lambda argument: sympy.exp(-argument * s.t), theta, z)
    return [s.x**s.k * (1 - sympy.expand_power_base(inflow / y**s.j, force=True)) - residual(claim)]


def slope(s: Setting, family: Expr) -> Expr:
    """Return H' at a root, as a product."""
    return equation(s.slope(family[s.s]), 1 / vandermonde.null_weight(s.nodes(family), s.s))


def written_out(s: Setting, side: Expr, *given: Expr) -> Expr:
    """For a known k, write out a multiple of a sum over the roots, using H' and the ``given`` equations."""
    (total,), labels = side.atoms(sympy.Sum), range(1, s.k + 1)
    table = {s.slope(s.eta[j]): slope(s, s.eta).rhs.subs(s.s, j).doit() for j in labels}
    table |= {stated.lhs: stated.rhs.doit() for stated in given}
    terms = (side.xreplace({total: total.function.subs(s.s, j)}) for j in labels)
    return sympy.Add(*(sympy.factor(term.xreplace(table)) for term in terms))


def exactly(s: Setting, residuals: Callable[[Setting], list[Expr]], what: str) -> Evidence:
    """Prove an identity in the roots for the model's k if that is small; else for each small k."""
    return in_the_roots("k", s.k, lambda k: residuals(Setting(Queue(s.model.arrival, Erlang(k, s.nu)))), what)


def _weights(s: Setting) -> Expr:
    return equation(s.over_roots(s.eta[s.s] ** s.i / s.slope(s.eta[s.s])), sympy.KroneckerDelta(s.i, s.k - 1))


def _weight_residuals(s: Setting) -> list[Expr]:
    return [written_out(s, _weights(s).lhs.subs(s.i, i)) - _weights(s).rhs.subs(s.i, i) for i in range(s.k)]


def lambert(constant: Expr, factor: Expr, rate: Expr) -> tuple[Expr, Callable[[Expr], Expr]]:
    """Solve ``y = exp(constant + rate y) factor``. Also return how to use W exp(W) = its argument."""
    argument = -rate * factor * sympy.exp(constant)
    W = sympy.LambertW(argument, evaluate=False)

    def reduced(expr: Expr) -> Expr:
        name = sympy.Dummy("W")
        return sympy.expand(expr.xreplace({W: name})).subs(sympy.exp(name), argument / name)

    return -W / rate, reduced


def _lambert_step(s: Setting) -> Step:
    omega, y = s.letters.indexed("omega")[s.s], sympy.Dummy("y")
    exponent = -s.model.arrival.mean * s.decay(y) / s.k
    root, reduced = lambert(exponent.subs(y, 0), omega, exponent.diff(y))
    return Step(
        "lambert_roots",
        sympy.Tuple(
            equation(s.eta[s.s], root), equation(omega, sympy.exp(2 * sympy.pi * sympy.I * s.s / s.k))
        ),
        "With constant gaps psi has an analytic k-th root, so the equation splits into one for each k-th "
        "root of unity. The argument of Lambert's W is below 1/e in modulus, and its principal branch "
        "gives the root inside.",
        f"{PAPER}, (3.2), for constant gaps",
        lambda: proved(
            [reduced(root - omega * sympy.exp(exponent.subs(y, root)))], "eta_s = omega_s psi^(1/k)"
        ),
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps that find the terms."""
    ended = completions(s, s.x)
    yield Step(
        "phase_completions",
        ended,
        "Count the work in phases, each of rate k over the mean service time. An arrival adds k of them, "
        "and while there is work they end as a Poisson process. This is the generating function of the "
        "number that end in a gap of length t.",
        f"{PAPER}, section 1",
        lambda: proved([residual(ended).doit()], "the series is summed"),
    )
    yield Step(
        "characteristic_equation",
        s.arrivals.explained(root_equation(s, s.arrivals.psi)),
        "An arrival finds j phases if the one before found j - k + d, and d ended in between. The term x^j "
        "balances this for j >= k when x^k is the mean, over the gap, of the generating function above.",
        f"{PAPER}, after (4.13)",
        lambda: proved(balance_residuals(s), "x^j is put in the balance equation, for a gap of any length"),
    )
    yield Step(
        "root_count",
        sympy.Lt(sympy.Abs(s.eta[s.s], evaluate=False), 1, evaluate=False),
        "Below load 1 the equation has k roots eta_1, ..., eta_k in the unit disc, each as often as it "
        "counts. They need not be distinct, as the paper assumes: where two meet, the sums over the roots "
        "below mean their limits.",
        f"{PAPER}, after (3.2) and (4.13)",
        lambda: cited("Rouché's theorem, on a circle just inside the unit circle"),
    )
    if isinstance(s.model.arrival, Deterministic):
        yield _lambert_step(s)
    yield Step(
        "vandermonde_weights",
        sympy.Tuple(_weights(s), slope(s, s.eta)),
        "The states 0 < j < k balance too if the sum of the terms is zero at j = -1, ..., 1 - k, where "
        "there are no states. That is a Vandermonde system, with a row for each 0 <= i < k. Its solution "
        "is 1/H', where H is the monic polynomial with these roots.",
        f"{PAPER}, (3.3)",
        lambda: exactly(s, _weight_residuals, "the weights satisfy the system"),
    )
