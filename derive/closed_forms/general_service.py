"""Closed forms for service that is not phase-type: those of Pollaczek and Khinchine, Crommelin and Erlang."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import sympy

from derive.closed_forms.definitions import Names, Roots, Span
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.measures import WAITS, Measures, check_count
from derive.errors import TooLargeError, UnsupportedError
from derive.laws.general import Deterministic
from derive.laws.phase_type import Erlang
from derive.methods import lindley
from derive.models.base import Model
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.queue import is_poisson
from derive.proofs import equation
from derive.text.quantities import Quantity
from derive.values import Expr, floor, sign

_MOST_SAMPLES, _HIGHEST_ORDER = 200, 8


def _no_form(what: str, condition: str) -> UnsupportedError:
    return UnsupportedError(
        f"with service that is not phase-type, {what} has a closed form only {condition}: use solve"
    )


class _ServiceMeasures(Measures):
    """The measures that follow from the transform of the wait."""

    process: GeneralServiceProcess
    times = (*WAITS, "sojourn")

    def __init__(self, process: GeneralServiceProcess, names: Names) -> None:
        super().__init__(process)
        self._names, self._s = names, sympy.Dummy("s")
        arrival = process.arrival
        self._gaps = lindley.gap_polynomials(arrival, process.servers, self._s)
        self._span = Span(names.symbol("j", integer=True), sympy.S.One, self._gaps.degree - 1)
        self._spare = 1 - sympy.factor(process.load)
        self._mean_gap = sympy.factor(process.servers * arrival.mean)
        # With Erlang arrivals, the roots are named in Crommelin's variable z = 1 - s/rate.
        self._variable = names.symbol("z" if isinstance(arrival, Erlang) else "r")
        self._name = names.base("z" if isinstance(arrival, Erlang) else "r")[self._span.index_symbol]
        self._root = arrival.rate * (1 - self._name) if isinstance(arrival, Erlang) else self._name

    @property
    def arrival_rate(self) -> Expr:
        return self.process.arrival_rate

    @property
    def _service_time(self) -> Expr:
        return self.process.service.mean

    def _service(self, s: Expr) -> Expr:
        if len(getattr(self.process.service, "samples", ())) > _MOST_SAMPLES:
            raise TooLargeError(
                f"this closed form takes {_MOST_SAMPLES} samples at most: fit a distribution to them, or use "
                f"solve"
            )
        return self.process.service.transform(s)

    @cached_property
    def roots(self) -> Roots:
        """The roots with Re s > 0. By Gershgorin's theorem, they lie in a disc through 0."""
        arrival, x, gaps = self.process.arrival, self._variable, self._gaps
        if isinstance(arrival, Erlang):
            balance = equation(x**gaps.power, self._service(arrival.rate * (1 - x)))
            return Roots(self._name, x, balance, sympy.Abs(x) < 1, excluded=(sympy.S.One,), over=self._span)
        balance = equation(gaps.D.subs(self._s, x), gaps.N.subs(self._s, x) * self._service(x))
        rates = -arrival.subgenerator.trace()
        return Roots(
            self._name,
            x,
            balance,
            sympy.re(x) > 0,
            disc=(rates, rates),
            excluded=(sympy.S.Zero,),
            over=self._span,
        )

    def _over_roots(self, kind: Callable[..., Expr], term: Expr) -> Expr:
        """Return the sum or the product of a term over the roots."""
        j, _, count = self._span
        if count in (0, 1):
            return term.xreplace({j: sympy.S.One}) if count else sympy.Integer(kind is sympy.Product)
        outside, inside = term.as_independent(j, as_Add=False)
        return (outside**count if kind is sympy.Product else outside) * kind(inside, tuple(self._span))

    @cached_property
    def _no_wait(self) -> Expr:
        """The limit of the transform, which is a ratio of leading coefficients."""
        arrival, gaps = self.process.arrival, self._gaps
        if isinstance(arrival, Erlang):
            return gaps.power * self._spare / self._over_roots(sympy.Product, 1 - self._name)
        leading = sympy.factor(sympy.Poly(gaps.bottom.subs(self._s, -self._s), self._s).LC()) ** gaps.power
        return self._mean_gap * self._spare / (leading * self._over_roots(sympy.Product, self._root))

    def transform(self, law: str, s: Expr) -> Expr:
        gaps, service = self._gaps, self._service(s)
        rest = (-gaps.residual(service) / self._mean_gap).xreplace({self._s: s})
        rest = sympy.expand_mul(rest, deep=False) if self._span.last == 0 else rest
        wait = self._spare * s * self._over_roots(sympy.Product, 1 - s / self._root) / rest
        return wait * service if law == "sojourn" else wait

    def _time_moments(self, order: int, with_service: bool) -> list[Expr]:
        """Return the moments from order 0."""
        if order > _HIGHEST_ORDER and self._span.last != 0:
            raise TooLargeError(
                f"in named roots, moments go up to order {_HIGHEST_ORDER}; solve goes further"
            )
        s, service = self._s, [self.process.service_moment(n) for n in range(1, order + 2)]
        names = [sympy.Dummy() for _ in service]
        table = dict(zip(names, service, strict=True))
        series = lindley.taylor(self._gaps.residual(lindley.from_moments(names, s)), s, order + 2)
        plain = {name: value for name, value in table.items() if value.is_rational_function()}
        residual = [sympy.factor((x / self._mean_gap).xreplace(plain)).xreplace(table) for x in series[2:]]
        sums = [self._over_roots(sympy.Sum, self._root**-n) for n in range(1, order + 1)]
        spare = sympy.Dummy()
        waits = [x.xreplace({spare: self._spare}) for x in lindley.wait_moments(residual, sums, -spare)]
        if not with_service:
            return waits
        service.insert(0, sympy.S.One)
        return [
            sympy.Add(*(sympy.binomial(n, k) * waits[k] * service[n - k] for k in range(n + 1)))
            for n in range(order + 1)
        ]

    def _require_poisson(self, law: str) -> None:
        if not is_poisson(self.process.arrival):
            raise _no_form(f"this quantity of {law}", "for Poisson arrivals")

    def pgf(self, law: str, z: Expr) -> Expr:
        """A job leaves behind those that arrived during its sojourn."""
        self._require_poisson(law)
        return sympy.factor_terms(self.transform("sojourn", self.arrival_rate * (1 - z)))

    def moment(self, law: str, order: int) -> Expr:
        if law in self.times:
            return self._time_moments(order, law == "sojourn")[order]
        self._require_poisson(law)
        sojourn, stirling = self._time_moments(order, True), sympy.functions.combinatorial.numbers.stirling
        return sympy.Add(
            *(stirling(order, k) * self.arrival_rate**k * sojourn[k] for k in range(1, order + 1))
        )

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        process = self.process
        if law in WAITS and t == 0 and not density:
            return 1 - self._no_wait
        if self._span.last != 0 or not isinstance(process.service, Deterministic):
            raise _no_form(f"the distribution of {law}", "for M/D/1")
        if law == "sojourn":
            later = t - process.service.mean
            if sign(later) == -1:
                return sympy.Integer(not density)
            return sympy.Piecewise((int(not density), later < 0), (self.time("wait", later, density), True))
        # The transform over s is a geometric series in the delay exp(-s D), whose terms each have one pole.
        k, x, s = self._names.symbol("k", integer=True, nonnegative=True), sympy.Dummy("x"), self._s
        free, slope = (sympy.cancel(part / self._mean_gap) for part in (-self._gaps.D, self._gaps.N))
        (pole,), delay = sympy.solve(free, s), process.service.mean
        last = sympy.Integer(floor(t / delay)) if (t / delay).is_number else sympy.floor(t / delay)
        check_count(last)

        def up_to(x: Expr, last: Expr) -> Expr:
            term = (slope * (k * delay - x)) ** k / sympy.factorial(k) * sympy.exp(pole * (x - k * delay))
            if last.is_Integer:
                return self._spare * sympy.Add(*(term.subs(k, j) for j in range(last + 1)))
            return self._spare * sympy.Sum(term, (k, 0, last))

        if not density:
            return 1 - up_to(t, last)
        return (pole * up_to(x, last) - slope * up_to(x - delay, last - 1)).xreplace({x: t})

    def count(self, law: str, n: Expr, beyond: bool) -> Expr:
        if n == 0 and self.process.servers == 1:
            empty = self._spare if law == "number" else self._no_wait
            return 1 - empty if beyond else empty
        self._require_poisson(law)
        if not n.is_Integer or n > _HIGHEST_ORDER or (n > 0 and not self.process.servers.is_Integer):
            raise _no_form(
                f"the distribution of {law}", f"at the counts 0 to {_HIGHEST_ORDER}, and as its pgf"
            )
        # At s = rate (1 - z), the sojourn's transform is p_0 prod(1 - z/z_j) over this function.
        z, name = sympy.Dummy("z"), self._name
        rest = (1 - z**self.process.servers / self._service(self.arrival_rate * (1 - z))) / (1 - z)
        sums = [self._over_roots(sympy.Sum, name**-k) for k in range(1, n + 1)]
        series = lindley.quotient_series(sums, lindley.taylor(rest, z, int(n) + 1)[1:])
        empty = self._no_wait * self._over_roots(sympy.Product, -name)
        return 1 - empty * sympy.Add(*series) if beyond else empty * series[n]

    def probability(self, state: object) -> Expr:
        raise UnsupportedError(
            "with service that is not phase-type, a state has no phases: ask for number.pmf(n)"
        )


def closed_form(model: Model, process: GeneralServiceProcess, quantity: Quantity) -> ClosedForm:
    """Return a quantity of PH/G/1 or PH/D/c."""
    measures = _ServiceMeasures(process, Names({*model.symbols, *quantity.symbols}))
    expr = measures.of(quantity)
    remark = (
        "Where the service time has no such moment, this one does not exist." if expr.has(sympy.oo) else ""
    )
    return ClosedForm(
        model, quantity, expr, (measures.roots,) if expr.has(sympy.Indexed) else (), remark=remark
    )
