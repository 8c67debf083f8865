"""The numerical items: the statements on roots, the fit of section 4.3, and Tables II and III."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import combinations, combinations_with_replacement

import mpmath
import sympy

from derive.laws.fitting import fit
from derive.laws.phase_type import Coxian, Erlang, Exponential
from derive.models.queue import Queue
from numeric.audits.findings import Item, Result, close, last_place, table, table_entry
from numeric.crosscheck.agreement import agreement
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from numeric.enclosures import enclose
from numeric.solvers import solve

DIGITS = 40
_SERVERS = 15
_MEAN_GAP = 1 / (sympy.Rational(9, 10) * _SERVERS)


def _erlang_roots() -> Result:
    terms = solve(Queue(Erlang(2, mean=1), Erlang(3, mean=1), servers=2), digits=DIGITS).terms
    with mpmath.workdps(DIGITS + 10):
        sums = [sum(pair) for pair in combinations_with_replacement(mpmath.unitroots(3), 2)]

        def best(x: mpmath.mpc) -> tuple[float, int]:
            power = (2 / (2 + x)) ** (mpmath.mpf(2) / 3)
            return max((agreement(6 - 3 * power * total, x), place) for place, total in enumerate(sums))

        digits, places = zip(*(best(term.factors[0]) for term in terms), strict=True)
    return Result(
        min(digits) >= DIGITS - 1 and sorted(places) == list(range(len(sums))),
        f"{len(terms)} roots, which solve it for {len(set(places))} different multisets",
        f"the roots of E_2/E_3/2 at load 1/2 satisfy it to {min(digits):.0f} digits",
    )


def _distinct_roots() -> Result:
    terms = solve(Queue(Exponential(1), Erlang(4, rate=4), servers=2), digits=DIGITS).terms
    with mpmath.workdps(DIGITS + 10):
        equal = [pair for pair in combinations(terms, 2) if agreement(pair[0].root, pair[1].root) >= DIGITS]
        ninth = [pair for pair in equal if agreement(pair[0].root, sympy.Rational(1, 9)) >= DIGITS]
    shared = (f"{a.label} and {b.label} share w = {mpmath.nstr(a.root, 15)}" for a, b in equal)
    return Result(
        not equal,
        "; ".join(shared) or "all roots differ",
        f"the {len(terms)} roots of M/E_4/2 with lambda = 1 and stage rate 4, to {DIGITS} digits",
        len(ninth) == 1,
    )


def _real_roots() -> Result:
    model, x = Queue(Exponential(sympy.S.Half), Coxian([3, 4, 5], [0, 0])), sympy.Symbol("x")
    found = [complex(term.factors[0]) for term in solve(model).terms]
    equation = sympy.together(model.gap_law.transform(x) * model.groups[0][0].transform(-x) - 1)
    cubic = sympy.Poly(sympy.cancel(sympy.numer(equation) / x), x).monic()
    real = cubic.count_roots()
    return Result(
        real == cubic.degree(),
        "x = " + ", ".join(f"{root if root.imag else root.real:.5g}" for root in found),
        f"with Poisson rate 1/2 and stage rates 3, 4, 5, the roots solve {cubic.as_expr()} = 0, "
        f"of which Sturm's theorem finds {real} real",
        real == 1 and any(abs(root - (5.0863 + 1.2753j)) < 1e-4 for root in found),
    )


def _chance_of_waiting() -> Result:
    model = Queue(Erlang(2, mean=1), Erlang(2, mean=1), servers=2)
    waits, chain = solve(model).prob_wait, QueueChain(model)
    busy, found_busy = chain.number.sf(1), chain.number_at_arrival.sf(1)
    return Result(
        close(busy, waits),
        f"P(T_q > 0) = {waits:.10g}",
        f"for E_2/E_2/2 at load 1/2, the chain's P_n sum to {busy:.10g} and its P-_n to {found_busy:.10g}",
        close(found_busy, waits),
    )


def _two_moment_fit() -> Result:
    mu, scv = sympy.symbols("mu V2", positive=True)
    laws = (Coxian([2 * mu, 2 * mu * stay], [1 - stay]) for stay in (1 / scv, 1 / (2 * scv)))
    printed, corrected = ((sympy.simplify(law.mean), sympy.simplify(law.scv)) for law in laws)
    return Result(
        printed == (1 / mu, scv),
        f"the printed fit has the mean {printed[0]} and the squared coefficient of variation {printed[1]}",
        f"exact moments in V2 = V^2; the corrected fit has {corrected[0]} and {corrected[1]}",
        corrected == (1 / mu, scv),
    )


def table_2_model(arrival_scv: str, service_scv: str) -> Queue:
    """Return the queue of an entry of Table II, with the corrected fit."""
    arrival = fit(_MEAN_GAP, Decimal(arrival_scv), "balanced_coxian")
    return Queue(arrival, fit(1, Decimal(service_scv), "balanced_coxian"), _SERVERS)


def table_3_model(k: str, service_scv: str) -> Queue:
    """Return the queue of an entry of Table III."""
    return Queue(Erlang(int(k), mean=_MEAN_GAP), fit(1, Decimal(service_scv), "groenevelt"), _SERVERS)


def _mean_wait(place: str, row: dict[str, str], model: Callable[[], Queue]) -> Item:
    """Return the item of a table entry. It fails outright if the solver and the Markov chain disagree."""

    def run() -> Result:
        queue = model()
        value = solve(queue).mean_wait
        digits = agreement(value, QueueChain(queue).mean_wait)
        how = f"the product forms and the Markov chain agree to {digits:.0f} digits"
        result = table_entry(place, row["printed"], lambda: value, how, row["correction"]).run()
        return result if digits >= 10 else result._replace(holds=False, correction_holds=False)

    return Item(place, row["printed"], run, row["correction"])


def _proved_mean_wait(place: str, row: dict[str, str], model: Callable[[], Queue]) -> Item:
    """Return the item of a table entry whose verdict must follow from an enclosure too."""
    estimated = _mean_wait(place, row, model)

    def run() -> Result:
        result, found = estimated.run(), enclose(model(), "mean_wait", progress=False)
        ends = found.to_dict()

        def near(text: str) -> bool | None:
            """Say whether the true value is within a unit of a number's last place, or None if unproved."""
            low, high = (Fraction(Decimal(text) + sign * last_place(text)) for sign in (-1, 1))
            if found.upper < low or high < found.lower:
                return False
            return True if low <= found.lower and found.upper <= high else None

        holds, corrected = near(row["printed"]), near(row["correction"] or row["printed"])
        return Result(
            result.holds and holds is True,
            result.derived,
            f"proved to lie in [{ends['lower']}, {ends['upper']}]; {result.evidence}",
            result.correction_holds and holds is False and corrected is True,
        )

    return estimated._replace(run=run)


def items() -> Iterator[Item]:
    """List the statements and the table entries."""
    yield Item(
        "(26)",
        "for E_k/E_m/s, x = s m mu - m mu (k lambda/(k lambda + x))^(k/m) sum_j i_j exp(2 pi i (j-1)/m)",
        _erlang_roots,
    )
    yield Item(
        "Section 2.4, the conjecture on distinct roots",
        "the roots of different combinations are always distinct",
        _distinct_roots,
        "they can coincide: in M/E_4/2 with stage rate mu, the multisets {0, 2} and {1, 3} of fourth roots "
        "of unity share w = lambda/(lambda + 2 mu)",
    )
    yield Item(
        "Section 2.5, case 1",
        "if the poles of the service time are real and distinct, all m roots are real",
        _real_roots,
        "they can be complex: with Poisson rate 1/2 and stage rates 3, 4, 5, two are x = 5.0863 +- 1.2753i",
    )
    yield Item(
        "(40), the sum",
        "P(T_q > 0) = sum_{n >= s} P_n",
        _chance_of_waiting,
        "the sum is over the probabilities before arrivals, P-_n",
    )
    yield Item(
        "Section 4.3, the fit",
        "mu_1 = 2 mu, q_1 = 1 - 1/V_a^2, mu_2 = mu_1 (1 - q_1), and likewise p_1 = 1 - 1/V_s^2",
        _two_moment_fit,
        "q_1 = 1 - 1/(2 V_s^2) and p_1 = 1 - 1/(2 V_a^2)",
    )
    for row in table("bertsimas-table2"):
        arrival, service = row["arrival_scv"], row["service_scv"]
        yield _proved_mean_wait(
            f"Table II, V_a^2 = {arrival}, V_s^2 = {service}", row, partial(table_2_model, arrival, service)
        )
    for row in table("bertsimas-table3"):
        k, service = row["k"], row["service_scv"]
        yield _mean_wait(f"Table III, k = {k}, V_s^2 = {service}", row, partial(table_3_model, k, service))
