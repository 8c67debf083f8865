"""Section 4: the steady state of GI/E_k/1."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import sympy

from derive.methods import geometric_terms as terms
from derive.papers.gi_erlang.examples import ChainExample, against_the_chain
from derive.papers.gi_erlang.roots import has_few_roots, written_out
from derive.papers.gi_erlang.setting import PAPER, Setting
from derive.proofs import cancelled, confirmed, defined, equation
from derive.steps import Evidence, Step
from derive.values import Expr


def _combined(s: Setting, term: Expr) -> Expr:
    """Sum a formula of ``geometric_terms`` over the roots, each with its weight f_0 eta^(k-1)/H'(eta)."""
    root = s.eta[s.s]
    return s.f0 * s.over_roots(s.at(term * terms.eta ** (terms.k - 1), root) / s.slope(root))


def _phases_found(s: Setting) -> Expr:
    return equation(s.letters.indexed("pi")[s.j], _combined(s, terms.eta**s.j))


def no_wait(s: Setting) -> Expr:
    """Return f_0 = H(1)."""
    return equation(s.f0, sympy.Product(1 - s.eta[s.s], (s.s, 1, s.k)))


def _mass(s: Setting, statement: Expr) -> Expr:
    """Return the total chance minus 1, with the stated f_0."""
    return _combined(s, terms.run(0, sympy.oo)).xreplace({s.f0: defined(statement, s.f0)}) - 1


def jobs_found(s: Setting) -> Expr:
    """Return (4.12)."""
    term = terms.eta ** ((s.m - 1) * terms.k) * terms.shares().found
    return equation(s.letters.indexed("f")[s.m], _combined(s, term))


def from_no_jobs(s: Setting, example: ChainExample, statement: Expr) -> bool:
    """Say whether a statement holds for m = 0 too."""
    return example.holds(statement, over={s.m: [0, *example.ranges[s.m]]})


def wait_density(s: Setting) -> Expr:
    """Return (4.13)."""
    rate = terms.decay_rate()
    term = terms.shares().waits * rate * sympy.exp(-rate * terms.t)
    return equation(s.named("g", s.t), _combined(s, term))


def _wait_tail(s: Setting) -> Expr:
    term = terms.shares().waits * sympy.exp(-terms.decay_rate() * terms.t)
    return equation(s.named("Wbar", s.t), _combined(s, term))


def _mean_wait(s: Setting) -> Expr:
    return equation(s.letters.mean("W"), s.over_roots(s.eta[s.s] / s.decay(s.eta[s.s])))


def _integrated_tail(s: Setting, statement: Expr) -> Expr:
    """Return the integral of the wait's tail minus the stated mean."""
    integral = _combined(s, terms.shares().waits / terms.decay_rate())
    return integral.xreplace({s.f0: no_wait(s).rhs}) - defined(statement, _mean_wait(s).lhs)


def _over_time(s: Setting) -> Expr:
    term = terms.eta ** ((s.m - 2) * terms.k) * terms.shares().present
    return equation(s.letters.indexed("p")[s.m], _combined(s, term))


def _empty(s: Setting) -> Expr:
    return equation(s.letters.indexed("p")[0], 1 - s.model.load)


def _mean_served(s: Setting) -> Expr:
    return equation(s.letters.mean("N"), 1 / no_wait(s).rhs)


def _mean_busy_period(s: Setting) -> Expr:
    return equation(s.letters.mean("B"), s.k / s.nu * _mean_served(s).rhs)


def steps(s: Setting) -> Iterator[Step]:
    """Yield section 4."""

    def on_the_chain(formula: Callable[[Setting], Expr]) -> Callable[[Expr], Evidence]:
        return lambda statement: against_the_chain(s, formula, statement)

    def in_the_roots(
        formula: Callable[[Setting], Expr], difference: Callable[[Setting, Expr], Expr], what: str
    ) -> Callable[[Expr], Evidence]:
        """Check a statement, and for a small k also show exactly that a difference is zero."""

        def establish(statement: Expr) -> Evidence:
            check = against_the_chain(s, formula, statement)
            if not has_few_roots(s):
                return check
            return confirmed(lambda: cancelled([written_out(s, difference(s, statement))], what), check)

        return establish

    yield Step(
        "phases_found",
        _phases_found(s),
        "Busy periods regenerate the queue. So the probability that an arrival finds a state is f_0 times "
        "the mean number of arrivals in a busy period that do, for every j >= 0.",
        f"{PAPER}, (4.1)",
        on_the_chain(_phases_found),
        rests_on=("characteristic_equation", "vandermonde_weights"),
    )
    yield Step(
        "no_wait",
        no_wait(s),
        "The probabilities of what an arrival finds sum to 1.",
        f"{PAPER}, after (4.13)",
        in_the_roots(no_wait, _mass, "the probabilities sum to 1"),
        rests_on=("phases_found",),
    )
    yield Step(
        "number_at_arrival",
        jobs_found(s),
        "Sum over the amounts of work that make up m jobs, for any m >= 0.",
        f"{PAPER}, (4.12)",
        lambda statement: against_the_chain(s, jobs_found, statement, test=from_no_jobs),
        rests_on=("phases_found",),
    )
    yield Step(
        "wait_density",
        wait_density(s),
        "The density of the wait for t > 0. The rest of its distribution is the atom f_0 at zero.",
        f"{PAPER}, (4.13); the copy consulted has k x in the exponent of eta_s, for the power k and a "
        "factor k",
        on_the_chain(wait_density),
        rests_on=("phases_found",),
    )
    yield Step(
        "wait_tail",
        _wait_tail(s),
        "Integrate the density of the wait from t on.",
        f"from {PAPER}, (4.13)",
        on_the_chain(_wait_tail),
        rests_on=("phases_found",),
    )
    yield Step(
        "mean_wait",
        _mean_wait(s),
        "Integrate the tail of the wait. The weights drop out, because the work that an arrival finds is a "
        "sum of geometric counts, one for each root.",
        f"from {PAPER}, (4.13)",
        in_the_roots(_mean_wait, _integrated_tail, "it is the integral of the tail"),
        rests_on=("no_wait", "wait_tail"),
    )
    yield Step(
        "number_over_time",
        _over_time(s),
        "The work falls past each level as often as arrivals lift it past that level. That gives the "
        "time-average distribution, for m >= 1.",
        f"from {PAPER}, (4.12), by level crossings",
        on_the_chain(_over_time),
        rests_on=("phases_found",),
    )
    yield Step(
        "empty",
        _empty(s),
        "The server works for the fraction of time that the load gives.",
        "Little's law, for the server",
        on_the_chain(_empty),
    )
    yield Step(
        "mean_served",
        _mean_served(s),
        "Just one of the jobs in a busy period finds the system empty.",
        f"{PAPER}, (4.8)",
        on_the_chain(_mean_served),
        rests_on=("no_wait",),
    )
    yield Step(
        "mean_busy_period",
        _mean_busy_period(s),
        "The length of a busy period is the sum of the service times in it.",
        f"from {PAPER}, (4.8), by Wald's identity",
        on_the_chain(_mean_busy_period),
        rests_on=("mean_served",),
    )
