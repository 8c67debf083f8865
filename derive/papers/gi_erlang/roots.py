"""The geometric terms of GI/E_k/1: their equation, and their weights."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import sympy

from derive.laws.general import Deterministic
from derive.methods import vandermonde
from derive.papers import lambert
from derive.papers.gi_erlang.examples import ChainExample, against_the_chain
from derive.papers.gi_erlang.setting import PAPER, Setting, same_equation
from derive.papers.wording import counted
from derive.proofs import cancelled, cited, defined, equation, established, in_unit_disc, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr

_MOST_ROOTS_WRITTEN_OUT = 4


def completions(s: Setting, x: Expr) -> Expr:
    """Return the generating function of the phases that end in a time t, as a series and summed."""
    j = sympy.Symbol(s.j.name, integer=True, nonnegative=True)
    series = sympy.Sum((s.nu * s.t * x) ** j / sympy.factorial(j), (j, 0, sympy.oo))
    return equation(sympy.exp(-s.nu * s.t) * series, sympy.exp(-s.decay(x) * s.t))


def root_equation(s: Setting, psi: Callable[[Expr], Expr], theta: Expr | int = 0, z: Expr | int = 1) -> Expr:
    """Return (3.2)."""
    return equation(s.x**s.k, psi(theta + s.decay(s.x * z)))


def balances(s: Setting, statement: Expr, theta: Expr | int = 0, z: Expr | int = 1) -> Evidence:
    """Put ``(x z)**j`` in the balance of state j. What is left must be the stated equation.

    By the server's transitions, a gap of length t multiplies that term by exp(-decay t), and the discount by
    exp(-theta t). The mean of both over the gap is a value of psi. The arrival then adds k phases, which
    divides the term by ``(x z)**k``, and its mark multiplies it by ``z**k``.
    """
    (stated,) = s.arrivals.lines(statement)
    what = "the term is put in the balance of the chain at arrivals, with the server's own transitions"
    over_a_gap = s.arrivals.psi(theta + s.decay_from_transitions(s.x * z))
    return established([same_equation(stated, equation(s.x**s.k, over_a_gap))], what)


def has_few_roots(s: Setting) -> bool:
    """Say whether identities in the roots are proved by writing out the sums."""
    return bool(s.k.is_Integer and s.k <= _MOST_ROOTS_WRITTEN_OUT)


def written_out(s: Setting, expr: Expr) -> Expr:
    """For a small k, write out the sums and products over the roots, with H' as the derivative of H."""
    polynomial = sympy.Mul(*(s.x - s.eta[j] for j in range(1, s.k + 1)))
    return expr.doit().replace(s.slope, lambda root: polynomial.diff(s.x).subs(s.x, root))


def _weights(s: Setting) -> Expr:
    root, count = s.eta[s.s], sympy.Dummy(integer=True)
    # The roots are letters, so the formula for any number of nodes serves, and no pairs need comparing.
    weight = vandermonde.null_weight(vandermonde.Family(lambda r: s.eta[r], count, index=s.r), s.s)
    return sympy.Tuple(
        equation(s.over_roots(root**s.i / s.slope(root)), sympy.KroneckerDelta(s.i, s.k - 1)),
        equation(s.slope(root), 1 / weight.xreplace({count: s.k})),
    )


def _solve_the_system(s: Setting, statement: Expr) -> Evidence:
    def in_every_row(s: Setting, example: ChainExample, claim: Expr) -> bool:
        return example.holds(claim, over={s.i: range(example.chain.k)})

    if not has_few_roots(s):
        return against_the_chain(s, _weights, statement, test=in_every_row)
    cases = [{s.i: i, s.s: j} for i in range(s.k) for j in range(1, s.k + 1)]
    residuals = {residual(relation).subs(case) for relation in statement for case in cases}
    what = "the weights satisfy the system, with symbols for the roots"
    return cancelled((written_out(s, expr) for expr in residuals), what)


def _inside(s: Setting) -> Expr:
    return in_unit_disc(s.eta[s.s])


def _counts_the_roots(s: Setting, statement: Expr) -> Evidence:
    def are_k(_: Setting, example: ChainExample, claim: Expr) -> bool:
        return len(example.roots) == example.chain.k and example.holds(claim)

    theorem = "Rouché's theorem, on a circle just inside the unit circle"
    return cited(theorem, statement, _inside(s), against_the_chain(s, _inside, statement, test=are_k))


def _lambert_step(s: Setting) -> Step:
    omega, y = s.letters.indexed("omega")[s.s], sympy.Dummy("y")
    root = lambert.root(y, omega, -s.model.gap_law.mean * s.decay(y) / s.k)
    split = "" if s.k == 1 else ", so there is one equation for each root of unity"

    def residuals(statement: Expr) -> Iterator[Expr]:
        stated, unit = defined(statement[0], s.eta[s.s]), defined(statement[1], omega)
        yield unit - sympy.exp(2 * sympy.pi * sympy.I / s.k * s.s)
        power = -s.model.gap_law.mean * s.decay_from_transitions(y) / s.k
        yield s.arrivals.psi(s.decay_from_transitions(y)) - sympy.exp(s.k * power)
        yield lambert.residual(stated, y, omega, power)

    return Step(
        "lambert_roots",
        sympy.Tuple(
            equation(s.eta[s.s], root), equation(omega, sympy.exp(2 * sympy.pi * sympy.I * s.s / s.k))
        ),
        f"With constant interarrival times the transform is an exponential{split}. Lambert's function solves "
        f"the characteristic equation, and its principal branch gives the root in the unit disc.",
        f"{PAPER}, (3.2), for constant interarrival times",
        lambda statement: proved(
            residuals(statement), "it solves the equation that is left when the root is taken"
        ),
        rests_on=("characteristic_equation",),
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps that find the roots and their weights."""
    work = f"Each job brings {counted(s.k, 'exponential phase')} of work, which end as a Poisson process"
    balance = "The term x^j balances the states with j >= k phases"
    roots = (
        "The characteristic equation has k roots in the unit disc, each as often as it counts. They need not "
        "be distinct: where two meet, a sum over the roots means its limit."
    )
    weights = (
        "The states with fewer than k phases balance too if the weighted terms sum to zero at the negative "
        "numbers of phases that the balance equations reach. That is a Vandermonde system, and the weights "
        "1/H' solve it."
    )
    if s.k == 1:
        work, balance = "Jobs leave as a Poisson process", "The term x^j balances the states with j >= 1 jobs"
        roots = "The characteristic equation has one root in the unit disc."
        weights = "With one root no system has to be solved for the weights: its weight 1/H' is 1."
    yield Step(
        "phase_completions",
        completions(s, s.x),
        f"{work} while the server is busy. This is the generating function of their number in a time t.",
        f"{PAPER}, section 1",
        lambda statement: proved(
            (side.doit() * sympy.exp(s.decay_from_transitions(s.x) * s.t) - 1 for side in statement.args),
            "the series is summed, and it decays at the rate that the server's transitions give",
        ),
    )
    yield Step(
        "characteristic_equation",
        s.arrivals.explained(root_equation(s, s.arrivals.psi)),
        f"Look at the work that successive arrivals find. {balance} just when x solves this equation, whose "
        f"right side is the transform of an interarrival time at the rate at which the term decays.",
        f"{PAPER}, after (4.13)",
        lambda statement: balances(s, statement),
        rests_on=("phase_completions",),
    )
    yield Step(
        "root_count",
        _inside(s),
        roots,
        f"{PAPER}, after (3.2) and (4.13), where the roots are taken to be distinct",
        lambda statement: _counts_the_roots(s, statement),
        rests_on=("characteristic_equation",),
    )
    if isinstance(s.model.arrival, Deterministic):
        yield _lambert_step(s)
    yield Step(
        "vandermonde_weights",
        _weights(s),
        weights,
        f"{PAPER}, (3.3)",
        lambda statement: _solve_the_system(s, statement),
    )
