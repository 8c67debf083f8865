"""GI/M/c, where the number of servers may be a symbol. There is one product form.

With Poisson arrivals this gives Erlang's formulas, and with other renewal arrivals those of Takács (1962).
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cache

import sympy

from derive.closed_forms.definitions import Block, Definition, Names, Roots, Span
from derive.closed_forms.measures import TIMES, WITH_SOJOURN, Measures, check_count, power_sum
from derive.closed_forms.root_classes import transform_at
from derive.closed_forms.simplification import tidied
from derive.errors import TooLargeError, UnsupportedError
from derive.laws.phase_type import Exponential, PhaseLaw
from derive.processes.queue import QueueProcess
from derive.proofs import equation
from derive.values import Expr

ZERO, ONE = sympy.S.Zero, sympy.S.One
_MOST_SERVERS = 500


def has_like_exponential_servers(process: QueueProcess) -> bool:
    """Say whether a queue is GI/M/c."""
    return process.renewal_arrivals and [law.phases for law, _ in process.services] == [1]


class _OneProductForm(Measures):
    """A job waits with the probability ``_waits``, and then for an exponential time of the rate ``_x``."""

    process: QueueProcess
    times = WITH_SOJOURN
    _waits: Expr
    _x: Expr
    _w: Expr

    def __init__(self, process: QueueProcess, names: Names) -> None:
        super().__init__(process)
        self._law: PhaseLaw = process.services[0][0]
        self._c, self._mu, self._i = process.servers, 1 / self._law.mean, names.symbol("i", integer=True)
        if self._c.is_Integer and self._c > _MOST_SERVERS:
            raise TooLargeError("with so many servers, leave their number as a symbol, as in M/M/c")
        self.blocks: list[Block] = []

    def _decay(self, w: Expr) -> Expr:
        """Return the decay rate of the wait in a product form with the ratio w."""
        return -self._c * self._law.renewal(-1).matrix(w)[0]

    @property
    def arrival_rate(self) -> Expr:
        return self.process.arrival_rate

    @abstractmethod
    def _count_moment(self, law: str, order: int) -> Expr:
        """Return a moment of a number of jobs."""

    def moment(self, law: str, order: int) -> Expr:
        if law in TIMES:
            return sympy.factorial(order) * self._waits / self._x**order
        return self._count_moment(law, order)

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        if law != "sojourn":
            return self._waits * sympy.exp(-self._x * t) * (self._x if density else 1)
        # The job is in service at the time u if its wait has ended at some time before.
        u, mu = sympy.Dummy(), self._mu
        apart = sympy.factor(self._x - mu)
        later = (
            u * sympy.exp(-mu * u) if apart == 0 else (sympy.exp(-mu * u) - sympy.exp(-self._x * u)) / apart
        )
        tail = sympy.exp(-mu * u) + self._waits * mu * later
        return (-tail.diff(u) if density else tail).xreplace({u: t})

    def transform(self, law: str, s: Expr) -> Expr:
        return 1 - self._waits * s / (self._x + s)

    def decay_rate(self, law: str) -> Expr:
        if law == "sojourn":
            return sympy.Min(self._x, self._mu)
        return self._x if law in TIMES else -sympy.log(self._w)

    def probability(self, state: object) -> Expr:
        raise UnsupportedError("the states of this queue are its numbers of jobs: ask for number.pmf(n)")


class PoissonArrivals(_OneProductForm):
    """M/M/c. Below the product form, the flows between neighbouring levels balance.

    With ``named``, Erlang's C and the probability of an empty system stand in formulas by name.
    """

    def __init__(
        self, process: QueueProcess, names: Names, tidy: Callable[[Expr], Expr], named: bool = False
    ) -> None:
        super().__init__(process, names)
        w = sympy.Dummy()
        arrivals = Exponential(process.arrival_rate).renewal(1).matrix(w)[0]
        (self._w,) = sympy.solve(sympy.cancel((arrivals - self._decay(w)) * w / (1 - w)), w)
        self._x, self._offered = tidy(self._decay(self._w)), process.arrival_rate / self._mu
        self._all_busy = self._weight(self._c) / (1 - self._w)
        self._empty = 1 / (self._below(0, ONE) + self._all_busy)
        self._waits = self._all_busy * self._empty
        self._named = named
        if named:
            self._waits = 1 / (1 + self._below(0, ONE) / self._all_busy)
            self.blocks += [
                Definition(names.symbol("p_0"), self._empty, meaning="the probability of an empty system"),
                Definition(names.symbol("C"), self._waits, meaning="Erlang's probability of waiting"),
            ]
            self._empty, self._waits = (block.names[0] for block in self.blocks)

    def _weight(self, n: Expr) -> Expr:
        return self._offered**n / sympy.factorial(n)

    def _below(self, first: Expr | int, factor: Expr) -> Expr:
        return sympy.Sum(factor * self._weight(self._i), (self._i, first, self._c - 1))

    def _count_moment(self, law: str, order: int) -> Expr:
        if self._named:
            return self._moment_in_erlangs_formula(order)
        tail = self._weight(self._c) * power_sum(self._c, order, self._w)
        return (self._below(0, self._i**order) + tail) * self._empty

    def _moment_in_erlangs_formula(self, order: int) -> Expr:
        """Sum n**k p_n over n < c by the balance n p_n = offered p_(n-1), which lowers the power."""
        c, at_c, below = self._c, self._waits * (1 - self._w), [1 - self._waits]
        for k in range(order):
            shifted = sympy.Add(*(math.comb(k, i) * below[i] for i in range(k + 1)))
            below.append(self._offered * shifted - c ** (k + 1) * at_c)
        return below[order] + at_c * power_sum(c, order, self._w)

    def pgf(self, law: str, z: Expr) -> Expr:
        tail = self._weight(self._c) * z**self._c / (1 - self._w * z)
        return (self._below(0, z**self._i) + tail) * self._empty

    def count(self, law: str, n: Expr, beyond: bool) -> Expr:
        check_count(n)
        lower = self._below(n + 1, ONE) + self._all_busy if beyond else self._weight(n)
        upper = self._waits * self._w if beyond else self._weight(self._c) * self._empty
        if n == 0:
            return lower * self._empty
        return sympy.Piecewise((lower * self._empty, n < self._c), (upper * self._w ** (n - self._c), True))


@cache
def _brought_by_the_queue() -> sympy.Lambda:
    """Return what the product form adds to the recurrence for U_r, over P(W > 0) binomial(c, r).

    Let b(t) be the mean of binomial(busy servers, r) at the time t after an arrival, with the service rate 1.
    It falls at the rate r, except for the part binomial(c, r) P(W > 0) exp(-x t) in which a job waits, and
    takes the place of one that leaves. Over an interarrival time t, exp(-r t) has the mean phi, and exp(-x t)
    the mean sigma. The arguments are r, c, 1 - sigma and 1 - phi.
    """
    c, r, u, v, t, forced = sympy.symbols("c r u v t forced", cls=sympy.Dummy)
    x, sigma, phi = c * u, 1 - u, 1 - v
    b = forced * (sympy.exp(-x * t) - sympy.exp(-r * t))
    (size,) = sympy.solve((b.diff(t) + r * (b - sympy.exp(-x * t))).subs(t, 0), forced)
    mean = b.xreplace({forced: size, sympy.exp(-x * t): sigma, sympy.exp(-r * t): phi})
    # The states in which all servers are busy count in b, but not in U_r.
    return sympy.Lambda((r, c, u, v), sympy.factor(mean - (1 - phi)))


class GeneralGaps(_OneProductForm):
    """GI/M/c, from the binomial moments U_r of the jobs that an arrival finds while a server is idle.

    They obey (1 - phi_r) U_r = phi_r U_(r-1) + the part of the product form, with U_c = 0 and
    U_0 = 1 - P(W > 0). Divided by C_r, the product of phi_i/(1 - phi_i) up to r, this telescopes.
    """

    def __init__(self, process: QueueProcess, names: Names) -> None:
        super().__init__(process, names)
        c, i, gaps = self._c, self._i, process.gap_law
        j, r, m = (names.symbol(name, integer=True) for name in "jrm")
        phi, C, d, U, self._pi = map(names.base, ("phi", "C", "d", "U", "pi"))
        self._w = sigma = names.symbol("sigma")
        self._x, self._waits = tidied(self._decay(sigma), None), names.symbol("Pi")
        brought = _brought_by_the_queue()(j, c, 1 - sigma, 1 - phi[j])
        step = -sympy.binomial(c, j) * brought / ((1 - phi[j]) * C[j])
        found = sympy.Sum((-1) ** (r - m) * sympy.binomial(r, m) * U[r], (r, m, c - 1))
        self.blocks += [
            Roots(
                sigma, sigma, equation(sigma, transform_at(gaps, self._x)), abs(sigma) < 1, excluded=(ONE,)
            ),
            Definition(phi[j], transform_at(gaps, j * self._mu), over=Span(j, ONE, c)),
            Definition(C[j], sympy.Product(phi[i] / (1 - phi[i]), (i, 1, j)), over=Span(j, ZERO, c)),
            Definition(d[j], step, over=Span(j, ONE, c)),
            Definition(
                self._waits, 1 / (1 + sympy.Sum(d[j], (j, 1, c))), meaning="the probability of waiting"
            ),
            Definition(U[r], self._waits * C[r] * sympy.Sum(d[j], (j, r + 1, c)), over=Span(r, ZERO, c - 1)),
            Definition(
                self._pi[m],
                found,
                over=Span(m, ZERO, c - 1),
                meaning="the probability that an arrival finds m jobs",
            ),
        ]

    # In time, the flow up from n - 1 jobs, which arrivals see, equals the flow down from n.

    def _lower(self, law: str, n: Expr) -> Expr:
        """Return the probability of n jobs, for 0 < n < c."""
        return self._pi[n - 1] * self.arrival_rate / (n * self._mu) if law == "number" else self._pi[n]

    def _all_busy(self, law: str) -> Expr:
        return self._waits * (self.process.load / self._w if law == "number" else 1)

    def _mean(self, law: str, value: Expr, in_the_tail: Expr, first: Expr = ONE) -> Expr:
        """Return the mean of a value that is 0 below ``first``, given its mean where all servers are busy."""
        lower = sympy.Sum(value * self._lower(law, self._i), (self._i, first, self._c - 1))
        return lower + self._all_busy(law) * in_the_tail

    def _count_moment(self, law: str, order: int) -> Expr:
        return self._mean(law, self._i**order, (1 - self._w) * power_sum(self._c, order, self._w))

    def pgf(self, law: str, z: Expr) -> Expr:
        return 1 - self._mean(law, 1 - z**self._i, 1 - z**self._c * (1 - self._w) / (1 - self._w * z))

    def count(self, law: str, n: Expr, beyond: bool) -> Expr:
        check_count(n)
        upper = self._all_busy(law) * self._w ** (n - self._c) * (self._w if beyond else 1 - self._w)
        if beyond:
            cases = [(self._mean(law, ONE, ONE, n + 1), n < self._c)]
        elif law == "number":
            cases = [(1 - self._mean(law, ONE, ONE), sympy.Eq(n, 0)), (self._lower(law, n), n < self._c)]
        else:
            cases = [(self._pi[n], n < self._c)]
        return cases[0][0] if n == 0 else sympy.Piecewise(*cases, (upper, True))
