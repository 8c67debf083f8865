"""Closed forms for a finite room: M/M/c/K for any c and K, and rational functions for other short rooms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import sympy

from derive.closed_forms.definitions import LOAD, Definition, Names
from derive.closed_forms.field import Element, Field
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.measures import LARGEST_COUNT, Measures
from derive.closed_forms.region import simplified_load
from derive.closed_forms.tidy import Tidier, check_size
from derive.errors import TooLargeError, UnsupportedError
from derive.laws.base import Law
from derive.laws.phase_type import Exponential
from derive.methods.finite_room import ShortRoom
from derive.models.base import Model
from derive.processes.room import RoomProcess
from derive.text.quantities import Quantity, parse_quantity
from derive.values import Expr, sign

_MOST_STATES, _LONGEST = 400, 40_000
_FEW = 12
"""A sum with no more terms than this is written out."""

_ZERO, _ONE = sympy.S.Zero, sympy.S.One
_TIMES = ("wait", "first_wait", "sojourn")


class _RoomMeasures(Measures):
    """What the two methods share. Little's law holds with the rate of the jobs that are admitted."""

    times = _TIMES

    @property
    @abstractmethod
    def prob_loss(self) -> Expr:
        """The share of the jobs that are turned away."""

    @abstractmethod
    def speeds(self, law: str) -> list[Expr]:
        """Return the rates at which the terms of a time's tail fall."""

    def of(self, quantity: Quantity) -> Expr:
        law, _, method = quantity.path.rpartition(".")
        if law.startswith("busy_period"):
            raise UnsupportedError(f"a queue with a finite capacity does not have {law}")
        if method in ("prob_loss", "throughput"):
            return self.prob_loss if method == "prob_loss" else self.arrival_rate
        if method == "pgf" and law != "level":  # a polynomial, so it holds beyond the unit disc too
            return self.pgf(law, *quantity.arguments)
        return super().of(quantity)

    def decay_rate(self, law: str) -> Expr:
        if law not in _TIMES or not (speeds := self.speeds(law)):
            raise UnsupportedError(f"{law} is bounded in this queue, so its decay rate is infinite")
        return sympy.Min(*speeds)


class _Short(_RoomMeasures):
    """Any room with few states. Its measures are rational functions of the rates."""

    process: RoomProcess

    def __init__(self, process: RoomProcess, field: Field) -> None:
        super().__init__(process)
        self._field, self._room = field, ShortRoom(process, field)

    def _total(self, law: str, factor: Callable[[int], Element | int]) -> Expr:
        room = self._room
        return self._field.hold(sum((p * factor(n) for n, p in room.count(law).items()), room.zero))

    @property
    def arrival_rate(self) -> Expr:
        return self._field.hold(self._room.throughput)

    @property
    def prob_loss(self) -> Expr:
        return self._field.hold(self._room.prob_loss)

    def moment(self, law: str, order: int) -> Expr:
        if law in _TIMES:
            return self._field.hold(self._room.time(law).moment(order))
        return self._total(law, lambda n: n**order)

    def transform(self, law: str, s: Expr) -> Expr:
        return self._field.hold(self._room.time(law).transform(s))

    def pgf(self, law: str, z: Expr) -> Expr:
        return self._total(law, lambda n: self._field(z) ** n)

    def speeds(self, law: str) -> list[Expr]:
        return list(self._room.time(law).speeds.values())

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        time, hold = self._room.time(law), self._field.hold
        if t == 0:
            return hold(time.at_zero(density))
        terms = time.terms(density)
        return sympy.Add(
            *(
                sympy.Add(*(hold(value) * t**k for (rate, k), value in terms.items() if rate == x))
                * sympy.exp(-x * t)
                for x in dict.fromkeys(rate for rate, _ in terms)
            )
        )

    def count(self, law: str, n: Expr, beyond: bool) -> Expr:
        def at(k: int) -> Expr:
            return self._total(law, lambda j: int(j > k if beyond else j == k))

        if n.is_Integer:
            return at(int(n))
        cases = ((at(k), n <= k) for k in range(int(self.process.capacity) + 1))
        return sympy.Piecewise(*cases, (0, True))

    def probability(self, state: object) -> Expr:
        (jobs, phase, busy), queue, room = self.process.read_state(state), self.process.unlimited, self._room
        phases = range(queue.arrivals.size) if phase is None else [phase]
        states = {queue.read((jobs, each, busy)) for each in phases}
        weights = (weight for known, weight in room.weights.items() if known in states)
        return self._field.hold(sum(weights, room.zero) / room.total)


class _BirthAndDeath(_RoomMeasures):
    """M/M/c/K, where the flows between neighbouring levels balance. A load that is a symbol is not 1.

    The formulas are found in letters of their own. ``meanings`` says what those stand for.
    """

    def __init__(self, process: RoomProcess, names: Names, load: Expr) -> None:
        super().__init__(process)
        self.meanings: dict[Expr, Expr] = {}
        ((law, c),) = process.unlimited.services
        self._c = c if c.is_Integer and c <= _FEW else self._letter(c)
        few = process.places.is_Integer and process.places <= _FEW
        self._capacity = self._c + process.places if few else self._letter(process.capacity)
        self._places = self._capacity - self._c
        self._mu, self._rho = self._letter(1 / law.mean), _ONE if load == 1 else self._letter(load)
        self._offered = self._c * self._rho if load == 1 or self._c.is_Integer else self._letter(c * load)
        self._i, self._j = (names.symbol(name, integer=True) for name in "ij")
        self._powers: dict[Expr, Expr] = {}
        self.has_divided = False
        """Whether a sum was written with 1 - rho in a denominator."""

    def _letter(self, value: Expr) -> Expr:
        letter = sympy.Dummy(positive=True)
        self.meanings[letter] = value
        return letter

    def _power(self, exponent: Expr | int) -> Expr:
        """Return a power of the load, with a letter for the part whose exponent is no number."""
        whole, rest = sympy.Add(exponent).as_coeff_Add()
        if rest == 0 or self._rho == 1 or rest.has(self._j):
            return self._rho**exponent
        if rest not in self._powers:
            self._powers[rest] = self._letter((self._rho**rest).xreplace(self.meanings))
        return self._powers[rest] * self._rho**whole

    def _weight(self, n: Expr) -> Expr:
        return self._offered**n / sympy.factorial(n)

    @staticmethod
    def _sum(term: Expr, index: Expr, first: Expr | int, stop: Expr) -> Expr:
        if (count := stop - first).is_Integer and count <= _FEW + 1:
            return sympy.Add(*(term.xreplace({index: first + sympy.Integer(k)}) for k in range(count)))
        return sympy.Sum(term, (index, first, stop - 1))

    def _geometric(self, f: Callable[[Expr], Expr], degree: int, count: Expr) -> Expr:
        """Return the sum of f(j) rho**j over j < count for a polynomial f, from Newton's series."""
        if count.is_Integer:
            return sympy.Add(*(f(sympy.Integer(j)) * self._power(j) for j in range(count)))

        def differences(start: Expr) -> list[Expr]:
            values, found = [f(start + k) for k in range(degree + 1)], []
            while values:
                found.append(sympy.expand(values[0]))
                values = [after - before for before, after in pairwise(values)]
            return found

        if self._rho == 1:
            terms = enumerate(differences(_ZERO), start=1)
            return sympy.Add(*(d * sympy.expand_func(sympy.binomial(count, k)) for k, d in terms))
        self.has_divided = True
        first, rest = (
            sympy.Add(
                *(d * self._rho**k / (1 - self._rho) ** (k + 1) for k, d in enumerate(differences(start)))
            )
            for start in (_ZERO, count)
        )
        return first - self._power(count) * rest

    def _mass(self, f: Callable[[Expr], Expr], degree: int, first: Expr | int, stop: Expr) -> Expr:
        """Return the sum of f(n) times the weight of n, from ``first`` <= c to before ``stop``."""
        c, i = self._c, self._i
        if stop - c in (0, 1):
            return self._sum(f(i) * self._weight(i), i, first, stop)
        busy = self._weight(c) * self._geometric(lambda j: f(c + j), degree, stop - c)
        return self._sum(f(i) * self._weight(i), i, first, c) + busy

    def _stop(self, law: str) -> Expr:
        """Return the first count that does not occur. Arrivals see the time averages."""
        return self._capacity + int(law in ("number", "number_at_arrival"))

    def _total(self, law: str) -> Expr:
        return self._mass(lambda _: _ONE, 0, 0, self._stop(law))

    @property
    def arrival_rate(self) -> Expr:
        return self._offered * self._mu * self._total("wait") / self._total("number")

    @property
    def prob_loss(self) -> Expr:
        return self._weight(self._c) * self._power(self._places) / self._total("number")

    @cached_property
    def _first_to_wait(self) -> Expr:
        """The share of admitted jobs that find just c. One that finds c + j waits for j + 1 departures."""
        return self._weight(self._c) / self._total("wait")

    def _mean_queue(self) -> Expr:
        waiting = self._geometric(lambda j: j, 1, self._places + 1)
        return self._weight(self._c) * waiting / self._total("number")

    @property
    def _service_law(self) -> Law:
        return Exponential(self._mu)

    def _mean_sojourn(self) -> Expr:
        return self._any_moment("sojourn", 1)

    def moment(self, law: str, order: int) -> Expr:
        if law not in _TIMES:
            return self._mass(lambda n: n**order, order, 0, self._stop(law)) / self._total(law)
        stages = self._geometric(lambda j: sympy.rf(j + 1, order), order, self._places)
        return self._first_to_wait * stages / (self._c * self._mu) ** order

    def _series(self, ratio: Expr, count: Expr) -> Expr:
        if count.is_Integer:
            return sympy.Add(*(ratio**j for j in range(count)))
        return sympy.Piecewise((count, sympy.Eq(ratio, 1)), ((1 - ratio**count) / (1 - ratio), True))

    def pgf(self, law: str, z: Expr) -> Expr:
        c, i = self._c, self._i
        busy = self._weight(c) * z**c * self._series(self._rho * z, self._stop(law) - c)
        return (self._sum(self._weight(i) * z**i, i, 0, c) + busy) / self._total(law)

    def transform(self, law: str, s: Expr) -> Expr:
        c, i = self._c, self._i
        stage = c * self._mu / (c * self._mu + s)
        waits = self._weight(c) * stage * self._series(self._rho * stage, self._places)
        return (self._sum(self._weight(i), i, 0, c) + waits) / self._total(law)

    def speeds(self, law: str) -> list[Expr]:
        if law == "sojourn":
            return [self._mu]
        speed, waits = self._c * self._mu, self._places.xreplace(self.meanings) > 0
        return [sympy.Piecewise((speed, waits), (sympy.oo, True))] if self._places != 0 else []

    def _in_service(self, t: Expr) -> Expr:
        """Return the probability that a job is in service at the time t after it came."""
        c, i, j, mu, places = self._c, self._i, self._j, self._mu, self._places
        at_once = self._sum(self._weight(i), i, 0, c) / self._total("wait") * sympy.exp(-mu * t)
        alone = self._sum(self._rho**j * (mu * t) ** (j + 1) / sympy.factorial(j + 1), j, 0, places)
        if c == 1 or places == 0:
            return at_once + self._first_to_wait * sympy.exp(-mu * t) * alone
        x = (c - 1) * mu * t
        ended = 1 - sympy.exp(-x) * sympy.Sum(x**i / sympy.factorial(i), (i, 0, j))
        shared = self._sum(self._rho**j * (c / (c - 1)) ** (j + 1) * ended, j, 0, places)
        waited = sympy.Piecewise((alone, sympy.Eq(c, 1)), (shared, True))
        return at_once + self._first_to_wait * sympy.exp(-mu * t) * waited

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        j, x, places = self._j, self._c * self._mu, self._places
        if law == "sojourn" and density:
            return self._mu * self._in_service(t)
        if law == "sojourn":
            return _ONE if t == 0 else self.time("wait", t, False) + self._in_service(t)
        if t == 0 and not density:
            return self._first_to_wait * self._geometric(lambda _: _ONE, 0, places)

        def term(j: Expr) -> Expr:
            """Return the part in which just j jobs have left, for all who started behind j or more."""
            behind = x if density else self._geometric(lambda _: _ONE, 0, places - j)
            return self._rho**j * behind * (x * t) ** j / sympy.factorial(j)

        if places.is_Integer:
            return self._first_to_wait * sympy.exp(-x * t) * sympy.Add(*map(term, sympy.Range(places)))
        return self._first_to_wait * sympy.exp(-x * t) * sympy.Sum(term(j), (j, 0, places - 1))

    def count(self, law: str, n: Expr, beyond: bool) -> Expr:
        c, stop, first = self._c, self._stop(law), n + int(beyond)
        busy = self._weight(c) * self._power(first - c)
        if beyond:
            idle = self._mass(lambda _: _ONE, 0, first, stop)
            busy *= self._geometric(lambda _: _ONE, 0, stop - first)
        else:
            idle = self._weight(n)
        cases = [(idle, first < c)] if c != 1 and stop != c + 1 else []
        cases.append((idle if stop == c + 1 else busy, first < stop))
        return sympy.Piecewise(*((value / self._total(law), when) for value, when in cases), (0, True))

    def probability(self, state: object) -> Expr:
        raise UnsupportedError("the states of M/M/c/K are its numbers of jobs: ask for number.pmf(n)")


class _InProbabilities(_BirthAndDeath):
    """M/M/c/K with names for the probabilities of an empty and of a full system, which normalise all else."""

    def __init__(self, empty: Expr, full: Expr, process: RoomProcess, names: Names, load: Expr) -> None:
        super().__init__(process, names, load)
        self._empty, self._full = empty, full

    def _total(self, law: str) -> Expr:
        return (1 if self._stop(law) != self._capacity else 1 - self._full) / self._empty


def _in_cases(
    process: RoomProcess,
    quantity: Quantity,
    load: Expr,
    symbols: Collection[Expr],
    method: Callable[[RoomProcess, Names, Expr], _BirthAndDeath] = _BirthAndDeath,
) -> Expr:
    """Return a quantity of M/M/c/K. Load 1 has a case of its own where the formula reads 0/0 there."""
    names, variables = Names({*symbols, *quantity.symbols}), quantity.symbols - set(symbols)
    exponents = [process.unlimited.servers]
    if load.is_number or quantity.path.endswith((".transform", ".pgf")):
        exponents.append(process.capacity)
    if quantity.path.startswith("number") and quantity.path.endswith((".pmf", ".sf", ".cdf")):
        exponents += quantity.arguments
    if any(exponent.is_Integer and exponent > LARGEST_COUNT for exponent in exponents):
        raise TooLargeError(
            "the numbers in this formula would fill pages: leave its counts as symbols, or use solve"
        )

    def case(value: Expr) -> tuple[Expr, bool]:
        measures = method(process, names, value)
        expr = Tidier(Field())(measures.of(quantity), variables)
        written = sympy.powsimp(expr.xreplace(measures.meanings), deep=True, combine="exp")
        return written, measures.has_divided

    if load.is_number:
        return case(_ONE if sign(load - 1) == 0 else load)[0]
    general, singular = case(load)
    return sympy.Piecewise((case(_ONE)[0], sympy.Eq(load, 1)), (general, True)) if singular else general


def in_probabilities(form: ClosedForm, process: RoomProcess) -> ClosedForm:
    """Return a formula of M/M/c/K in the load and the probabilities of an empty and of a full system."""
    names, load, blocks = Names(form.symbols), simplified_load(form.model), list[Definition]()
    if len(load.free_symbols) > 1:
        blocks.append(Definition(names.symbol("rho", positive=True), load, meaning=LOAD))
        load = blocks[0].name
    empty, full = (names.symbol(name, positive=True) for name in ("p_0", "p_full"))
    found = partial(_in_cases, process, load=load, symbols=form.model.symbols)
    named = partial(found, method=partial(_InProbabilities, empty, full))
    blocks += [
        Definition(empty, found(parse_quantity("prob_empty")), meaning="the probability of an empty system"),
        Definition(full, named(parse_quantity("prob_loss")), meaning="the probability of a full system"),
    ]
    return replace(form, expr=named(form.quantity), definitions=tuple(blocks)).pruned()


def closed_form(model: Model, process: RoomProcess, quantity: Quantity) -> ClosedForm:
    """Return a quantity of a queue with a finite room. The formula holds at every load."""
    queue, variables = process.unlimited, quantity.symbols - set(model.symbols)
    short = not process.orders and (process.capacity <= _FEW or quantity.path == "probability")
    if process.is_birth_and_death and not short:
        return ClosedForm(
            model, quantity, _in_cases(process, quantity, simplified_load(model), model.symbols)
        )
    if process.orders:
        raise UnsupportedError(
            f"a closed form needs a number for {', '.join(sorted(map(str, process.orders)))}: only in "
            f"M/M/c/K may the servers and the capacity stay symbols"
        )
    if (states := queue.boundary_size + queue.width * (process.places + 1)) > _MOST_STATES:
        raise TooLargeError(
            f"this queue has {int(states):,} states, and a closed form takes {_MOST_STATES} at most: use "
            f"solve"
        )
    field = Field(adjoins=True)
    expr = Tidier(field)(_Short(process, field).of(quantity), variables)
    check_size(expr, _LONGEST)
    return ClosedForm(model, quantity, expr)
