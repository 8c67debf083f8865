"""Section 4: the steady state of GI/E_k/1."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.methods import geometric_terms as terms
from derive.papers.gi_erlang.phase_chain import PhaseChain, Points, tried
from derive.papers.gi_erlang.roots import exactly, written_out
from derive.papers.gi_erlang.setting import PAPER, Setting
from derive.proofs import cited, equation
from derive.steps import Step
from derive.values import Expr

WAITS = (0.1, 1.5)


def _combined(s: Setting, term: Expr) -> Expr:
    """Weigh a formula of ``geometric_terms``, whose term j is ``eta**j``."""
    root = s.eta[s.s]
    return s.f0 * s.over_roots(s.at(term * terms.eta ** (terms.k - 1), root) / s.slope(root))


def _phases_found(s: Setting) -> Expr:
    return equation(s.letters.indexed("pi")[s.j], _combined(s, terms.eta**s.j))


def no_wait(s: Setting) -> Expr:
    """Return f_0 = H(1)."""
    return equation(s.f0, sympy.Product(1 - s.eta[s.s], (s.s, 1, s.k)))


def _mass_residuals(s: Setting) -> list[Expr]:
    return [written_out(s, _combined(s, terms.run(0, sympy.oo)), no_wait(s)) - 1]


def jobs_found(s: Setting) -> Expr:
    """Return (4.12)."""
    term = terms.eta ** ((s.m - 1) * terms.k) * terms.shares().found
    return equation(s.letters.indexed("f")[s.m], _combined(s, term))


def jobs_found_cases(s: Setting, chain: PhaseChain) -> Points:
    """Yield the left side of (4.12)."""
    return (({s.m: m}, chain.with_jobs(chain.found, m)) for m in (0, 1, 2, 4))


def wait_density(s: Setting) -> Expr:
    """Return (4.13)."""
    rate = terms.decay_rate()
    term = terms.shares().waits * rate * sympy.exp(-rate * terms.t)
    return equation(s.named("g", s.t), _combined(s, term))


def wait_density_cases(s: Setting, chain: PhaseChain) -> Points:
    """Yield the left side of (4.13)."""
    return (({s.t: t}, chain.density(chain.found, t)) for t in WAITS)


def _wait_tail(s: Setting) -> Expr:
    term = terms.shares().waits * sympy.exp(-terms.decay_rate() * terms.t)
    return equation(s.named("Wbar", s.t), _combined(s, term))


def _mean_wait(s: Setting) -> Expr:
    return equation(s.named("E", s.letters.symbol("W")), s.over_roots(s.eta[s.s] / s.decay(s.eta[s.s])))


def _mean_wait_residuals(s: Setting) -> list[Expr]:
    integral = _combined(s, terms.shares().waits / terms.decay_rate())
    return [written_out(s, integral, no_wait(s)) - written_out(s, _mean_wait(s).rhs)]


def _over_time(s: Setting) -> Expr:
    term = terms.eta ** ((s.m - 2) * terms.k) * terms.shares().present
    return equation(s.letters.indexed("p")[s.m], _combined(s, term))


def _empty(s: Setting) -> Expr:
    return equation(s.letters.indexed("p")[0], 1 - s.model.load)


def _mean_served(s: Setting) -> Expr:
    return equation(s.named("E", s.letters.symbol("N")), 1 / no_wait(s).rhs)


def steps(s: Setting) -> Iterator[Step]:
    """Yield section 4."""
    yield Step(
        "phases_found",
        _phases_found(s),
        "Busy periods regenerate the queue. So the chance that an arrival finds j phases is f_0, the "
        "chance of no wait, times the mean number of arrivals in a busy period that do: Conolly's formula "
        "at theta = 0 and z = 1.",
        f"{PAPER}, (4.1)",
        lambda: tried(
            _phases_found, lambda s, chain: (({s.j: j}, chain.found[j]) for j in range(2 * chain.k + 2))
        ),
    )
    yield Step(
        "no_wait",
        no_wait(s),
        "The chances sum to one. Summed over j, they are f_0 times the partial fractions of 1/H(1).",
        f"{PAPER}, after (4.13)",
        lambda: exactly(s, _mass_residuals, "the chances sum to 1"),
    )
    yield Step(
        "number_at_arrival",
        jobs_found(s),
        "The chance that an arrival finds m jobs. It holds for m = 0 too.",
        f"{PAPER}, (4.12)",
        lambda: tried(jobs_found, jobs_found_cases),
    )
    yield Step(
        "wait_density",
        wait_density(s),
        "The density of the wait for t > 0. The rest of its law is the atom f_0 at zero.",
        f"{PAPER}, (4.13); the copy consulted has k x in the exponent of eta_s, for the power k and a "
        f"factor k",
        lambda: tried(wait_density, wait_density_cases),
    )
    yield Step(
        "wait_tail",
        _wait_tail(s),
        "The chance that the wait W is longer than t.",
        f"from {PAPER}, (4.13)",
        lambda: tried(_wait_tail, lambda s, chain: (({s.t: t}, chain.waits_longer(t)) for t in WAITS)),
    )
    yield Step(
        "mean_wait",
        _mean_wait(s),
        "E(W) is the mean wait. The weights drop out: the phases found are a sum of k geometric counts, "
        "one for each root.",
        f"from {PAPER}, (4.13)",
        lambda: exactly(s, _mean_wait_residuals, "it is the integral of the tail"),
    )
    yield Step(
        "number_over_time",
        _over_time(s),
        "The fraction of time with m >= 1 jobs. The work falls from j phases to j - 1 as often as arrivals "
        "lift it past that point.",
        f"from {PAPER}, (4.12), by level crossings",
        lambda: tried(
            _over_time, lambda s, chain: (({s.m: m}, chain.with_jobs(chain.over_time, m)) for m in (1, 2, 4))
        ),
    )
    yield Step(
        "empty",
        _empty(s),
        "The server works for the fraction of time that the load gives.",
        "Little's law, for the server",
        lambda: tried(_empty, lambda _, chain: [({}, chain.over_time[0])]),
    )
    yield Step(
        "mean_served",
        _mean_served(s),
        "E(N) is the mean number served in a busy period. Just one of them finds the queue empty.",
        f"{PAPER}, (4.8)",
        lambda: tried(_mean_served, lambda _, chain: [({}, chain.visits().sum())]),
    )
    yield Step(
        "mean_busy_period",
        equation(s.named("E", s.letters.symbol("B")), s.k / s.nu * _mean_served(s).rhs),
        "E(B) is the mean length of a busy period, which is the sum of the service times in it.",
        f"from {PAPER}, (4.8)",
        lambda: cited("Wald's identity"),
    )
