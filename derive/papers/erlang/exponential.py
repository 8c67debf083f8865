"""M/M/c, where the state is the number of jobs and there is one product form."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import sympy

from derive.papers import checks
from derive.papers.erlang import balance
from derive.papers.erlang.examples import ErlangExample, check
from derive.papers.erlang.glossary import rates
from derive.papers.erlang.setting import PAPER, Setting
from derive.papers.glossary import Glossary, Meanings
from derive.proofs import cancelled, confirmed, defined, equation, established, residual
from derive.statements import relations, same, statement_of, substituted
from derive.steps import Evidence, Step
from derive.values import Expr

_SOURCE = f"{PAPER}, for exponential distributions; first in Erlang (1917)"
_LARGEST_FACTORIAL = 20


def _factorial(c: Expr) -> Expr:
    return sympy.factorial(c, evaluate=bool(c.is_Integer and c <= _LARGEST_FACTORIAL))


class _Equations:
    """The statements for c servers. The offered load a is the load itself if there is one server."""

    def __init__(self, s: Setting) -> None:
        self.s, letters = s, s.letters
        self.p, self.n = letters.indexed("p"), letters.index("n")
        self.t = letters.symbol("t", nonnegative=True)
        self.a = s.load if s.model.servers == 1 else letters.symbol("a", positive=True)
        self.delay = s.load if s.model.servers == 1 else letters.symbol("C")
        self.tail, self.mean = letters.function("Wbar")(self.t), letters.mean("W")

    def flows(self, jobs: Expr, busy: Expr, busy_above: Expr) -> Expr:
        """Return the balance of a state from the moves of the two laws, given the servers that are busy."""
        p, arrival, server = self.p, self.s.arrival, self.s.server
        arrived = arrival.restart.rate * p[jobs + arrival.restart.jobs] if jobs != 0 else 0
        left = busy_above * server.restart.rate * p[jobs + server.restart.jobs]
        return equation((arrival.out + busy * server.out) * p[jobs], arrived + left)

    def saturated(self) -> Expr:
        return sympy.Tuple(self.flows(self.n, self.s.c, self.s.c))

    def idle(self) -> Expr:
        between = [] if self.s.model.servers == 1 else [self.flows(self.n, self.n, self.n + 1)]
        return sympy.Tuple(self.flows(sympy.S.Zero, sympy.S.Zero, sympy.S.One), *between)

    def products(self) -> Expr:
        p, n, s = self.p, self.n, self.s
        if s.model.servers == 1:
            return sympy.Tuple(equation(p[n], p[0] * s.load**n))
        low = equation(p[n], p[0] * self.a**n / sympy.factorial(n))
        return sympy.Tuple(low, equation(p[n], p[s.c] * s.load ** (n - s.c)))

    def normalisation(self) -> Expr:
        s, a, n = self.s, self.a, self.n
        if s.model.servers == 1:
            return sympy.Tuple(equation(self.p[0], 1 - s.load))
        busy = a**s.c / (1 - s.load) / _factorial(s.c)
        return sympy.Tuple(
            equation(1 / self.p[0], sympy.Sum(a**n / sympy.factorial(n), (n, 0, s.c - 1)) + busy)
        )

    def wait(self) -> Expr:
        s = self.s
        speed = (s.c * s.mu, 1 - s.load)
        delay = [] if s.model.servers == 1 else [equation(self.delay, self.p[s.c] / (1 - s.load))]
        tail = equation(self.tail, self.delay * sympy.exp(sympy.Mul(-self.t, *speed)))
        return sympy.Tuple(tail, equation(self.mean, self.delay / speed[0] / speed[1]), *delay)


def _in_the_chain(example: ErlangExample, statement: Expr, *levels: range) -> bool:
    """Say whether the relations hold for the number of jobs in an example, each on its own levels n."""
    s, number = example.setting, example.chain.number()
    q, rate, speed = _Equations(s), float(example.lam), float(example.mu)
    known = example.known | {
        q.p: lambda n: number[n],
        q.a: rate / speed,
        q.delay: number[example.c :].sum(),
        s.load: rate / speed / example.c,
        q.tail.func: lambda t: example.chain.wait_tail(complex(t).real),
        q.mean: example.chain.mean_queue / rate,
    }
    return all(
        checks.holds(relation, known, {q.n: jobs, q.t: (0, 0.7 / speed)})
        for relation, jobs in zip(statement, levels or [range(1)] * len(statement), strict=False)
        if jobs
    )


def _step(
    s: Setting,
    name: str,
    formula: Callable[[_Equations], Expr],
    reason: str,
    proof: Callable[[Expr], Evidence],
    rests_on: list[str],
    levels: Callable[[int], list[range]] = lambda _: [],
) -> Step:
    """Return a step whose proof a check on the Markov chain must confirm."""
    against = check(
        s,
        lambda other: formula(_Equations(other)),
        lambda example, statement: _in_the_chain(example, statement, *levels(example.c)),
        "against the Markov chain",
    )

    def establish(statement: Expr) -> Evidence:
        given = sympy.Tuple(*relations(statement))
        return confirmed(lambda: proof(given), against(given))

    return Step(name, statement_of(formula(_Equations(s))), reason, _SOURCE, establish, rests_on)


def _balance_steps(s: Setting, q: _Equations) -> Iterator[Step]:
    def are_the_flows(expected: Expr) -> Callable[[Expr], Evidence]:
        return lambda given: established(
            [*balance.cycles_are_the_transitions(s), same(given, expected)],
            "these are the flows that the transitions of the two distributions give",
        )

    who = "the server is" if s.c == 1 else "all c servers are"
    yield _step(
        s,
        "balance_equations",
        _Equations.saturated,
        f"With n >= c jobs {who} busy. The rate out of such a state equals the rate into it.",
        are_the_flows(q.saturated()),
        ["stages"],
        lambda c: [range(c, c + 3)],
    )
    idle = "The empty system is left by an arrival, and entered by a departure."
    if s.c != 1:
        idle = (
            "With n < c jobs, n servers are busy. The first equation is for the empty system, and the second "
            f"for {'n = 1' if s.c == 2 else '0 < n < c'}."
        )
    yield _step(
        s,
        "idle_equations",
        _Equations.idle,
        idle,
        are_the_flows(q.idle()),
        ["stages"],
        lambda c: [range(1), range(1, c)],
    )
    alpha, meanings = s.letters.symbol("alpha"), dict(s.meanings)
    powers = {q.p[q.n + up]: alpha ** (up + 1) for up in (-1, 0, 1)}
    shown = substituted(substituted(q.saturated()[0], powers), meanings)
    yield Step(
        "characteristic_equation",
        shown,
        "The powers alpha^n balance the states with n >= c jobs just when alpha solves this equation. Its "
        "roots are 1, whose powers have no finite sum, and the load.",
        f"{PAPER}, (12), for exponential distributions",
        lambda statement: established(
            [
                same(statement, shown),
                *(residual(statement).subs(alpha, x).equals(0) for x in (1, s.model.load)),
            ],
            "it is what is left of the model's balance equations when the powers are put in",
        ),
        ["balance_equations"],
    )


def _solution_steps(s: Setting, q: _Equations) -> Iterator[Step]:
    p, n, c, rho = q.p, q.n, s.c, s.load
    in_load = {q.a: c * rho, s.lam: c * rho * s.mu}

    def balance_each_cut(given: Expr) -> Evidence:
        formulas = [defined(relation, p[n]) for relation in given]
        residuals = [formulas[0].subs(n, 0) - p[0], *(x.subs(n, c) - p[c] for x in formulas[1:])]
        for formula, busy in zip(formulas[::-1], (c, n + 1), strict=False):
            later = formula.subs(n, n + 1).xreplace({sympy.factorial(n + 1): (n + 1) * sympy.factorial(n)})
            residuals.append((busy * s.mu * sympy.powsimp(later / formula) - s.lam).xreplace(in_load))
        return cancelled(residuals, "by induction on n, from the flows between n and n + 1 jobs")

    which = "for every n >= 0" if c == 1 else "the first equation for n <= c, and the second for n >= c"
    yield _step(
        s,
        "product_form",
        _Equations.products,
        "Summing the balance equations shows that the flow from n to n + 1 jobs equals the flow back. That "
        f"gives {'this ' if c == 1 else ''}{which}.",
        balance_each_cut,
        ["balance_equations", "idle_equations"],
        lambda c: [range(c + 1), range(c, c + 3)],
    )

    def sum_to_one(given: Expr) -> Evidence:
        low, empty = q.products()[0].rhs / p[0], sympy.Dummy()
        below = 1 if c == 1 else sympy.Sum(low, (n, 0, c - 1))
        at_c = low.xreplace({sympy.factorial(n): _factorial(c), n: c})
        total = below + at_c / (1 - rho)
        return cancelled(
            [residual(given[0]).xreplace({p[0]: empty}).xreplace({empty: 1 / total})],
            "the probabilities are summed, with a geometric series",
        )

    yield _step(
        s,
        "normalisation",
        _Equations.normalisation,
        "The probabilities sum to 1. From n = c on they form a geometric series.",
        sum_to_one,
        ["product_form"],
    )

    def sum_over_the_jobs_found(given: Expr) -> Evidence:
        ended, x = sympy.Dummy(integer=True, nonnegative=True), sympy.Dummy(positive=True)
        at_least_c = ((1 - rho) * rho if c == 1 else p[c]) / (1 - rho)
        # A job still waits after that many completions if it found at least as many jobs waiting.
        series = sympy.summation(x**ended / sympy.factorial(ended), (ended, 0, sympy.oo))
        tail = at_least_c * sympy.exp(-c * s.mu * q.t) * series.subs(x, rho * c * s.mu * q.t)
        delay = {q.delay: defined(given[2], q.delay)} if given[2:] else {}
        stated, mean = (defined(*pair).xreplace(delay) for pair in zip(given, (q.tail, q.mean), strict=False))
        rate = sympy.cancel(-tail.diff(q.t) / tail)
        return cancelled(
            [stated.subs(q.t, 0) - at_least_c, stated.diff(q.t) + rate * stated, mean - at_least_c / rate],
            "the Poisson probabilities are summed over the jobs that an arrival finds",
        )

    yield _step(
        s,
        "waiting_time",
        _Equations.wait,
        "Poisson arrivals find the steady state. A job that finds n >= c jobs waits for one departure more "
        "than there are jobs waiting, and those departures form a Poisson process.",
        sum_over_the_jobs_found,
        ["normalisation"],
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps from the rates to the waiting time."""
    q = _Equations(s)
    yield from (balance.stages(s), *_balance_steps(s, q), *_solution_steps(s, q))


def glossary(s: Setting) -> Glossary:
    """Return the meanings of the letters."""
    meanings: Meanings = {
        **rates(s),
        "p_n": "the steady-state probability of n jobs in the system",
        "n": "the number of jobs in the system",
        "alpha": "the unknown ratio of successive probabilities",
        "a": ("the offered load", s.c * s.load),
        "C": "the probability of waiting, which is Erlang's delay formula",
    }
    return Glossary(s.letters, meanings, {"c": s.c, "lambda": s.lam, "mu": s.mu})
