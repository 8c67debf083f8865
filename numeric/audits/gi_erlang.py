"""Shanbhag (1965), as printed in the copy consulted."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import sympy

from derive.laws.general import Empirical
from derive.laws.phase_type import Erlang
from derive.methods.geometric_terms import k, nu
from derive.models.queue import Queue
from derive.output.printers import line
from derive.papers.gi_erlang import roots, steady_state, transient
from derive.papers.gi_erlang.examples import ChainTest, against_the_chain
from derive.papers.gi_erlang.setting import Setting, general
from derive.proofs import equation, vanishes
from derive.steps import Evidence
from derive.values import Expr
from numeric.audits.findings import Item, Result, close
from numeric.crosscheck.renewal.chain import EmbeddedChain
from numeric.solvers import solve


def _formula(
    s: Setting,
    printed: Expr,
    derived: Expr,
    corrected: Expr | None = None,
    *,
    discounted: bool = False,
    test: ChainTest | None = None,
) -> Callable[[], Result]:
    """Check a printed right side against the chain at arrivals, with the derived left side."""

    def check(right: Expr) -> Evidence:
        claim = equation(derived.lhs, right)
        return against_the_chain(s, lambda _: derived, claim, discounted=discounted, test=test)

    def run() -> Result:
        status, detail = check(printed)
        correction_holds = corrected is not None and check(corrected).status != "failed"
        return Result(status != "failed", line(derived), detail, correction_holds)

    return run


def _service_density() -> Result:
    t, b = sympy.symbols("t b", positive=True)
    power, rest = (k * t / b) ** (k - 1), sympy.exp(-k * t / b) / sympy.factorial(k - 1) * k / b

    def is_erlang(density: Expr) -> bool:
        """Say whether a density is finite at zero, and has the mass and two moments of an Erlang law."""
        cases = [(density.subs(k, order), Erlang(order, mean=b)) for order in (2, 3)]
        return all(
            case.subs(t, 0).is_finite is True
            and all(
                vanishes(sympy.integrate(t**n * case, (t, 0, sympy.oo)) - law.moment(n)) for n in range(3)
            )
            for case, law in cases
        )

    evidence = "the mass and two moments against those of the Erlang distribution, for k = 2 and 3"
    return Result(is_erlang(rest / power), line(rest * power), evidence, is_erlang(rest * power))


def _root_equation() -> Result:
    s = general()
    psi, argument = sympy.Function("psi"), s.theta + nu * (1 - s.x * s.z)
    derived = roots.root_equation(s, psi, s.theta, s.z)
    holds = vanishes(derived.lhs - s.x**k) and vanishes(derived.rhs.args[0] - argument)
    return Result(holds, line(derived), "the same as the equation derived from the transitions")


def _distinct_roots() -> Result:
    """Solve for the chances of five gaps that give a double root, and test that they are all positive."""
    order, root, digits = 12, (3 + 4 * sympy.I) / 10, 40
    gaps = [sympy.Rational(gap, 10) for gap in (9, 12, 96, 99, 480)]
    x = sympy.Symbol("x")
    terms = sympy.Matrix([[sympy.exp(-gap * (1 - x)) - x**order for gap in gaps]])
    rows = [row.subs(x, root).evalf(digits).as_real_imag() for row in (terms, terms.diff(x))]
    system = sympy.Matrix.vstack(*rows[0], *rows[1], sympy.ones(1, len(gaps)))
    chances = system.solve(sympy.Matrix([0, 0, 0, 0, 1]))
    load = order / chances.dot(gaps)
    double = bool(min(chances) > 0 and load < 1)
    found = ", ".join(f"{float(chance):.10f}" for chance in chances)
    evidence = (
        f"for k = b = 12, the interarrival times 0.9, 1.2, 9.6, 9.9 and 48 with the probabilities {found} "
        f"(load {float(load):.3f}) make the equation and its derivative vanish at 0.3 + 0.4i"
    )
    return Result(
        not double, "a distribution with a double root" if double else "no double root", evidence, double
    )


def _no_wait_of_the_solver() -> Result:
    model = Queue(Empirical([0.2, 0.3, 0.7, 1.6]), Erlang(4, mean=0.6))
    product = np.prod(
        [term.factors[0] / float(model.phase_groups[0][0].exit_rates[-1]) for term in solve(model).terms]
    )
    chain = EmbeddedChain(model).number_at_arrival.pmf(0)
    evidence = f"H(1) is {product.real:.10f} and the chain at arrivals gives {chain:.10f}, for {model!r}"
    return Result(close(product, chain), line(steady_state.no_wait(general())), evidence)


def items() -> Iterator[Item]:
    """List the formulas. The paper's k/b is nu here, and its wait x is t."""
    s = general()
    eta, y, m, t = s.eta[s.s], s.z * s.xi[s.s], s.m, s.t

    def transient_sum(term: Expr) -> Expr:
        return s.z * s.over_roots(term / s.slope(s.xi[s.s]))

    def steady_sum(term: Expr) -> Expr:
        return s.f0 * s.over_roots(term / s.slope(eta))

    yield Item(
        "Section 1, (iii)",
        "dB(t) = [exp(-kt/b)/(k-1)!(kt/b)^(k-1) k] dt/b, read with the power in the denominator",
        _service_density,
        "the power is in the numerator: dB(t) = exp(-kt/b) (kt/b)^(k-1) k dt/((k-1)! b)",
    )
    yield Item(
        "(3.1)",
        "z sum_s (z xi_s)^((m+1)k-i)/H'(xi_s)",
        _formula(s, transient_sum(y ** ((m + 1) * k - s.i)), transient.conolly(s), discounted=True),
    )
    yield Item("(3.2)", "x^k = psi(theta + k(1 - xz)/b)", _root_equation)
    yield Item(
        "After (3.2) and (4.13)",
        "the k roots in |x| < 1 are distinct",
        _distinct_roots,
        "that is an assumption: roots can coincide, and the sums over them then mean their limits",
    )
    yield Item(
        "(3.6)",
        "z sum_s (z xi_s)^(mk) (1 - (z xi_s)^k)/(H'(xi_s) (1 - z xi_s))",
        _formula(
            s, transient_sum(y ** (m * k) * (1 - y**k) / (1 - y)), transient.jobs_found(s), discounted=True
        ),
    )
    yield Item(
        "(3.7)",
        "z sum_s exp(-kx(1 - z xi_s)/b) (z xi_s)^k/H'(xi_s) k dx/b",
        _formula(
            s,
            transient_sum(sympy.exp(-nu * t * (1 - y)) * y**k * nu),
            transient.waiting_density(s),
            discounted=True,
        ),
    )
    found = steady_sum(eta ** (m * k) * (1 - eta**k) / (1 - eta))
    yield Item(
        "(4.12)",
        "f_m = f_0 sum_s eta_s^(mk) (1 - eta_s^k)/H'(eta_s) (1 - eta_s), where both last factors divide",
        _formula(s, found, steady_state.jobs_found(s), test=steady_state.from_no_jobs),
    )
    decay = sympy.exp(-nu * t * (1 - eta))
    yield Item(
        "(4.13)",
        "dP(x) = P(0) sum_s exp(-kx(1 - eta_s)/b) eta_s^(kx) dx/(H'(eta_s) b)",
        _formula(
            s,
            steady_sum(decay * eta ** (k * t) * nu / k),
            steady_state.wait_density(s),
            steady_sum(decay * eta**k * nu),
        ),
        "eta_s^(kx) should be eta_s^k k, as in (3.7)",
    )
    yield Item("After (4.13)", "f_0 = P(0) = H(1)", _no_wait_of_the_solver)
