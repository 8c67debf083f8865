"""Two cases in which Poisson arrivals let a number of stages or of servers stay a symbol."""

from __future__ import annotations

from collections.abc import Callable

import sympy

from derive.closed_forms.definitions import Names
from derive.closed_forms.measures import TIMES, WITH_SOJOURN, Measures, check_count, power_sum
from derive.errors import TooLargeError, UnsupportedError
from derive.laws.phase_type import Exponential
from derive.processes.queue import QueueProcess
from derive.values import Expr

_MOST_SERVERS = 500


def wait_moment(process: QueueProcess, order: int) -> Expr:
    """Return a moment of the wait at one server.

    With Poisson arrivals, all roots of the characteristic function (s - lambda + lambda B*(s))/s are product
    forms. So the transform of the wait, a product over those roots, is its reciprocal up to a constant.
    """
    law, rate = process.services[0][0], process.arrival_rate
    series = [
        law.moment(k + 1) / sympy.factorial(k + 1) * rate / (1 - process.load) for k in range(order + 1)
    ]
    names, reciprocal = [sympy.Dummy() for _ in series], [sympy.S.One]
    for n in range(1, order + 1):
        reciprocal.append(sympy.expand(sympy.Add(*(names[k] * reciprocal[n - k] for k in range(1, n + 1)))))
    return sympy.factorial(order) * reciprocal[order].xreplace(dict(zip(names, series, strict=True)))


class ExponentialServers(Measures):
    """M/M/c, which has one product form. Below it, the flows between neighbouring levels balance."""

    process: QueueProcess
    times = WITH_SOJOURN

    def __init__(self, process: QueueProcess, names: Names, tidy: Callable[[Expr], Expr]) -> None:
        super().__init__(process)
        law, c = process.services[0]
        if c.is_Integer and c > _MOST_SERVERS:
            raise TooLargeError("with so many servers, leave their number as a symbol, as in M/M/c")
        w = sympy.Dummy()
        arrivals, server = (
            Exponential(process.arrival_rate).renewal(1).matrix(w)[0],
            law.renewal(-1).matrix(w)[0],
        )
        (self._w,) = sympy.solve(sympy.cancel((arrivals + c * server) * w / (1 - w)), w)
        self._x = tidy(-c * server.xreplace({w: self._w}))
        self._i, self._c, self._offered = names.symbol("i", integer=True), c, process.arrival_rate * law.mean
        self._waits = self._weight(c) / (1 - self._w)
        self._total = self._below(0, sympy.S.One) + self._waits

    def _weight(self, n: Expr) -> Expr:
        return self._offered**n / sympy.factorial(n)

    def _below(self, first: Expr | int, factor: Expr) -> Expr:
        return sympy.Sum(factor * self._weight(self._i), (self._i, first, self._c - 1))

    @property
    def arrival_rate(self) -> Expr:
        return self.process.arrival_rate

    def _check(self, law: str) -> None:
        if law in ("level", "first_passage"):
            raise UnsupportedError(f"only structured models have {law}")

    def moment(self, law: str, order: int) -> Expr:
        self._check(law)
        if law in TIMES:
            return sympy.factorial(order) * self._waits / (self._total * self._x**order)
        tail = self._weight(self._c) * power_sum(self._c, order, self._w)
        return (self._below(0, self._i**order) + tail) / self._total

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        self._check(law)
        waits = self._waits / self._total
        if law != "sojourn":
            return waits * sympy.exp(-self._x * t) * (self._x if density else 1)
        # The job is in service at the time u if its wait has ended at some time before.
        u, mu = sympy.Dummy(), 1 / self.process.services[0][0].mean
        apart = sympy.factor(self._x - mu)
        later = (
            u * sympy.exp(-mu * u) if apart == 0 else (sympy.exp(-mu * u) - sympy.exp(-self._x * u)) / apart
        )
        tail = sympy.exp(-mu * u) + waits * mu * later
        return (-tail.diff(u) if density else tail).xreplace({u: t})

    def transform(self, law: str, s: Expr) -> Expr:
        self._check(law)
        return 1 - self._waits / self._total * s / (self._x + s)

    def pgf(self, law: str, z: Expr) -> Expr:
        self._check(law)
        return (
            self._below(0, z**self._i) + self._weight(self._c) * z**self._c / (1 - self._w * z)
        ) / self._total

    def decay_rate(self, law: str) -> Expr:
        self._check(law)
        if law == "sojourn":
            return sympy.Min(self._x, 1 / self.process.services[0][0].mean)
        return self._x if law in TIMES else -sympy.log(self._w)

    def count(self, law: str, n: Expr, beyond: bool) -> Expr:
        self._check(law)
        check_count(n)
        lower = self._below(n + 1, sympy.S.One) + self._waits if beyond else self._weight(n)
        upper = (self._waits * self._w if beyond else self._weight(self._c)) * self._w ** (n - self._c)
        return sympy.Piecewise((lower / self._total, n < self._c), (upper / self._total, True))

    def probability(self, state: object) -> Expr:
        raise UnsupportedError("the states of M/M/c are its numbers of jobs: ask for number.pmf(n)")
