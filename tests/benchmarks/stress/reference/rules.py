"""A family of chains in a level n and a phase m: its text as rules, and its steady state."""

from dataclasses import dataclass

from flint import arb, ctx

from tests.benchmarks.stress.reference.matrices import (
    Powers,
    Unconverged,
    column,
    divided,
    generator,
    identity,
    inverse,
    largest,
    matrix,
    raised,
    row,
    stay,
)


@dataclass(frozen=True)
class Rules:
    """``arrivals`` and ``services`` have a rate and a jump for each phase.

    Up to the ``threshold`` there is also a ``slow`` server, which returns to phase 0 when it empties the
    system. Above it, each job leaves at the rate ``patience``. A ``reset`` empties it and keeps the phase.
    """

    arrivals: list
    services: list
    switches: dict
    threshold: int
    slow: object
    reset: object = 0
    room: int | None = None
    patience: object = 0

    def text(self, speed=""):
        lines = [f"n : 0..{self.room or ''}", f"m : 0..{len(self.arrivals) - 1}"]
        for m, ((up, rise), (down, fall)) in enumerate(zip(self.arrivals, self.services, strict=True)):
            higher = f"Min(n + {rise}, {self.room})" if self.room else f"n + {rise}"
            lines += [
                f"m == {m} -> {up}{speed} : n = {higher}",
                f"m == {m} -> {down} : n = Max(n - {fall}, 0)",
            ]
        lines += [f"m == {i} and n > 0 -> {rate} : m = {j}" for (i, j), rate in self.switches.items()]
        lines += [f"0 < n <= {self.threshold} -> {self.slow} : n = n - 1, m = m*(n > 1)"]
        lines += [f"n > {self.threshold} -> {self.patience}*(n - {self.threshold}) : n = n - 1"]
        return f"Process('{'; '.join(lines)}; true -> {self.reset} : n = 0')"

    def moves(self, state):
        n, m = state
        (up, rise), (down, fall) = self.arrivals[m], self.services[m]
        yield (min(n + rise, self.room or n + rise), m), up
        yield (max(n - fall, 0), m), down
        yield (0, m), self.reset
        yield from (((n, j), rate) for (i, j), rate in self.switches.items() if i == m and n)
        if n > self.threshold:
            yield (n - 1, m), self.patience * (n - self.threshold)
        elif n:
            yield (n - 1, m if n > 1 else 0), self.slow


def _rate_matrix(up, local, down):
    """Return R by logarithmic reduction, without a shift, since resets make G substochastic."""
    leave, unit = inverse(-local), identity(up.nrows())
    high, low = (leave * up).mid(), (leave * down).mid()
    G, path = low, high
    for _ in range(200):
        leave = inverse(unit - high * low - low * high)
        high, low = (leave * (high * high)).mid(), (leave * (low * low)).mid()
        G, path = G + path * low, (path * high).mid()
        if largest(path) < arb(2) ** (-2 * ctx.prec):
            return (up * inverse(-local - up * G)).mid()
    raise Unconverged


class RuleChain:
    """The masses of the low states, and for a level process the pairs of levels from ``top`` on."""

    def __init__(self, model):
        self.n, self._phases, self._block = self, range(len(model.arrivals)), []
        if model.patience:
            self._masses = self._products(model)
            return
        self._top = model.room + 1 if model.room else model.threshold + 2
        low, moves = self._states(range(self._top)), generator(model.moves)
        if not model.room:
            self._block = self._states(range(self._top, self._top + 2))
        states = low + self._block
        rates, weights = matrix(states, states, moves), column([1] * len(states))
        if self._block:
            upper, place = raised(self._block, 2), matrix(states, self._block, stay)
            R = _rate_matrix(*(matrix(upper, raised(self._block, j), moves) for j in (4, 2, 0)))
            self._powers, self._sum = Powers(R), inverse(identity(R.nrows()) - R)
            resets = matrix(upper, low, moves) * matrix(low, states, stay)
            rates += place * R * (matrix(upper, self._block, moves) * place.transpose() + self._sum * resets)
            weights += place * R * self._sum * column([1] * R.nrows())
        for i in range(len(states)):
            rates[i, 0] = weights[i, 0]
        masses = divided(row([1] + [0] * (len(states) - 1)), rates).entries()
        self._masses, self._first = dict(zip(low, masses, strict=False)), row(masses[len(low) :])

    def _states(self, levels):
        return [(n, m) for n in levels for m in self._phases]

    @staticmethod
    def _products(model):
        masses, mass, peak = [], arb(1), arb(1)
        while len(masses) < 800 or mass > peak * arb(2) ** -ctx.prec:
            n = len(masses)
            masses.append(mass)
            falling = sum(rate for (level, _), rate in model.moves((n + 1, 0)) if level == n)
            mass = (mass * model.arrivals[0][0] / falling).mid()
            peak = max(peak, mass)
        total = sum(masses)
        return {(n, 0): mass / total for n, mass in enumerate(masses)}

    def _low(self, weight):
        return sum((mass * weight(*state) for state, mass in self._masses.items()), arb(0))

    def tail(self, k, phase=None):
        """Return P(n > k), with the phase if one is given."""

        def counts(n, m):
            return int(n > k and phase in (None, m))

        if not self._block:
            return self._low(counts)
        skipped = max(k - self._top, 0) // 2
        here, block = self._powers.times(self._first, skipped), raised(self._block, 2 * skipped)
        later = self._powers.times(here, 1) * self._sum * column([counts(*s) for s in raised(block, 2)])
        return self._low(counts) + (here * column([counts(*state) for state in block]) + later)[0, 0]

    def _polynomial(self, weight):
        """Return the mean of a function whose degree in n is 2 at most, by Newton's series."""
        total = self._low(weight)
        if self._block:
            a, b, c = (column([weight(*state) for state in raised(self._block, 2 * j)]) for j in range(3))
            odds = self._powers.squares[0] * self._sum
            total += (self._first * self._sum * (a + odds * (b - a + odds * (c - 2 * b + a))))[0, 0]
        return total

    def mean(self):
        return self._polynomial(lambda n, m: n * (m + 1))

    def moment(self, order):
        return self._polynomial(lambda n, _: n**order)

    def var(self):
        return self.moment(2) - self.moment(1) ** 2

    def sf(self, k):
        return self.tail(k)

    def cdf(self, k):
        return 1 - self.tail(k)

    def pmf(self, k):
        return self.tail(k - 1) - self.tail(k)
