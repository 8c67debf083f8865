"""PH/G/1 and PH/D/c without roots, from the work in the system (Lucantoni 1991).

A sum of c gaps starts by a, moves by T and ends by t. A busy period ends in a phase with the law
g = a E[exp((T + t g) S)], for a service S. The idle server sees the steady state of T + t g.
"""

import math
from functools import cache, cached_property

from flint import acb, acb_mat, arb, arb_mat, ctx, fmpq_mat

from tests.benchmarks.stress.reference.matrices import (
    Unconverged,
    column,
    divided,
    identity,
    inverse,
    largest,
    row,
)
from tests.benchmarks.stress.reference.transforms import Transform, diagonal

MOST_BITS, LARGEST_SYSTEM = 900, 48


def _in_series(law, copies):
    """Return the starting row and the sub-generator of a sum of independent copies."""
    size = len(law.start)
    moves = fmpq_mat(size * copies, size * copies)
    for first in range(0, size * copies, size):
        for i in range(size):
            for j in range(size):
                moves[first + i, first + j] = law.generator[i, j]
                if first + size < size * copies:
                    moves[first + i, first + size + j] = law.exits[i] * law.start[j]
    return row([*law.start, *[0] * (size * copies - size)]), moves


def _with_last_column(square, entries):
    return arb_mat([[*line[:-1], entry] for line, entry in zip(square.tolist(), entries, strict=True)])


def _stationary(generator):
    size = generator.nrows()
    return divided(row([0] * (size - 1) + [1]), _with_last_column(generator, [1] * size))


def _unit_moment(law, n):
    """Return a moment of the service time over that power of its mean."""
    a = law.shape
    match law.name:
        case "Uniform":
            return arb(((2 - a) ** (n + 1) - a ** (n + 1)) / ((n + 1) * (2 - 2 * a)))
        case "Empirical":
            return arb(sum(x**n for x in a) / len(a))
        case "Gamma":
            return arb(math.prod(1 + j / a for j in range(n)))
        case "Lomax":
            return arb(math.prod(j * (a - 1) / (a - j) for j in range(1, n + 1)) if a > n else "nan")
        case "Lognormal":
            return arb(1 + a) ** (n * (n - 1) // 2)
        case "Weibull":
            return arb(1 + n / a).gamma() / arb(1 + 1 / a).gamma() ** n
        case "InverseGaussian":
            return arb(
                sum(math.comb(n - 1 + k, k) * math.perm(n - 1, k) / (2 * a) ** k for k in range(n))
                if n
                else 1
            )
    return arb(1)


def _inverted(transform, t, decay):
    """Return f(t) by the Euler algorithm of Abate and Whitt (2006). Far out, the decay is taken out first."""
    order, total, tilt = ctx.prec // 6, 0, decay if decay * t > 20 else 0
    shift = order * arb(10).log() / 3 - tilt * t
    for k in range(2 * order + 1):
        share = sum(math.comb(order, j) for j in range(max(k - order, 0), order + 1))
        total += (-1) ** k * share * transform((acb(shift, arb.pi() * k) / t).mid()).real / (1 if k else 2)
    return total * shift.exp() / t / 2**order


class _Law:
    def cdf(self, x):
        return 1 - self.sf(x)

    def var(self):
        return self.moment(2) - self.moment(1) ** 2

    def std(self):
        return self.var().sqrt()


class _Time(_Law):
    def __init__(self, chain, with_service):
        self.chain, self.with_service = chain, with_service

    def moment(self, order):
        chain = self.chain
        if not self.with_service:
            return chain.wait_moment(order)
        return sum(
            math.comb(order, k) * chain.wait_moment(k) * chain.moment(order - k) for k in range(order + 1)
        )

    def transform(self, s):
        chain, service = self.chain, self.chain.service.at(-acb(s))[0]
        system = acb_mat(chain.moves) + acb_mat(chain.restarts) * service + acb_mat(identity(chain.size)) * s
        wait = s * (acb_mat(chain.idle) * inverse(system) * acb_mat(chain.exits))[0, 0] / chain.rate
        return wait * service if self.with_service else wait

    def _at(self, t, density):
        chain, law = self.chain, self.chain.law
        if law.name == "Deterministic" and (t / law.mean + 1) * chain.size < LARGEST_SYSTEM:
            return chain.by_periods(t - law.mean * self.with_service, density)
        if t == 0 and not (density or self.with_service):
            return 1 - (chain.idle * chain.exits)[0, 0] / chain.rate
        has_kinks = law.name in ("Deterministic", "Uniform", "Empirical")
        if t == 0 or (has_kinks and t < 40 * law.mean):
            raise Unconverged
        # In light traffic the tail keeps a ripple with the period of a service. Too short a sum misses it at
        # every precision.
        if has_kinks and chain.decay * arb(law.mean) > 1 and ctx.prec // 6 < 2 * t / law.mean:
            raise Unconverged
        transform = self.transform if density else lambda s: (1 - self.transform(s)) / s
        return _inverted(transform, arb(t), chain.decay)

    def sf(self, t):
        return self._at(t, False)

    def pdf(self, t):
        return self._at(t, True)


class _Count(_Law):
    """The arrivals during a sojourn, from the phases ``start``."""

    def __init__(self, sojourn, law, over_time):
        self.sojourn, self.moves = sojourn, arb_mat(law.generator)
        self.restarts = column(law.exits) * row(law.start)
        self.start = _stationary(self.moves + self.restarts) if over_time else row(law.start)

    def pgf(self, z):
        rates, vectors = (
            (acb_mat(self.moves) + acb_mat(self.restarts) * z).mid().eig(right=True, algorithm="approx")
        )
        middle = diagonal([self.sojourn.transform(-rate.mid()) for rate in rates])
        return sum((acb_mat(self.start) * vectors * middle * inverse(vectors)).entries())

    def _coefficient(self, n, function):
        chain = self.sojourn.chain
        decay = -chain.gaps_at(chain.decay).log() / chain.servers if chain.decay else arb(0)
        if 3 * n > ctx.prec:  # Euler's terms then lie on less than half of the circle
            return _inverted(lambda s: function((-s).exp().mid()), arb(n), decay)
        size = 2 * n + 3
        radius = arb(2) ** (-arb(ctx.prec) / (2 * size)) * decay.exp()
        circle = [radius * acb(arb(2 * j) / size).exp_pi_i() for j in range(size)]
        return sum(function(z.mid()) / z**n for z in circle).real / size

    def pmf(self, n):
        return self._coefficient(n, self.pgf)

    def sf(self, x):
        return self._coefficient(x, lambda z: (1 - self.pgf(z)) / (1 - z))

    def moment(self, order):
        """Take a one-sided difference, since a heavy tail leaves nothing on the other side."""
        step = arb(2) ** -(ctx.prec // (order + 3))
        heights = [1, *(self.pgf((-j * step).exp().mid()).real for j in range(1, order + 1))]
        return sum((-1) ** j * math.comb(order, j) * x for j, x in enumerate(heights)) / step**order


class GeneralServiceChain:
    def __init__(self, model):
        if ctx.prec > MOST_BITS:
            raise Unconverged
        ((self.law, servers),) = model.groups
        self.service, (self.start, moves) = Transform(self.law), _in_series(model.arrival, servers)
        self.size, self.moves, self.servers = moves.nrows(), arb_mat(moves), servers
        self.exits = column([-sum(line) for line in moves.tolist()])
        self.restarts, self.rate = self.exits * self.start, arb(1 / (servers * model.arrival.mean))
        spare = arb(1 - self.law.mean / (servers * model.arrival.mean))
        self.idle = _stationary(self.moves + self.exits * self._busy_period_ends()) * spare
        self.wait = self.first_wait = _Time(self, False)
        self.sojourn = _Time(self, True)
        self.number = _Count(self.sojourn, model.arrival, True)
        self.number_at_arrival = self.number_at_departure = _Count(self.sojourn, model.arrival, False)
        self._jobs_rate, self.wait_moment = arb(1 / model.arrival.mean), cache(self._wait_moment)

    def gaps_at(self, x):
        """Return E exp(-x A) for a sum of c gaps."""
        return (divided(self.start, identity(self.size) * x - self.moves) * self.exits)[0, 0]

    @cached_property
    def decay(self):
        """A rate just below that at which the tail of the wait falls, by bisection, or else 0."""
        if self.law.name not in ("Deterministic", "Uniform", "Empirical", "Gamma"):
            return arb(0)

        def is_below(x):
            inside = self.law.name != "Gamma" or x < arb(self.law.shape / self.law.mean)
            return inside and (self.gaps_at(x) * self.service.at(acb(x))[0].real).mid() < 1

        low, step = arb(0), arb(1 / self.law.mean).mid()
        while is_below(step):
            step *= 2
        for _ in range(min(ctx.prec - 48, 160)):
            step /= 2
            low = (low + step).mid() if is_below((low + step).mid()) else low
        return low

    def _busy_period_ends(self):
        """Iterate, and then use Newton's method. Only one solution is a probability law."""

        def after(g):
            return (self.start * self.service.of_matrix(self.moves + self.exits * g / sum(g.entries()))).mid()

        g, unit = row([arb(1) / self.size] * self.size), identity(self.size)
        if self.size == 1:
            return g
        step = arb(2) ** (-ctx.prec // 2)
        for turn in range(60):
            value = after(g)
            if turn < 6:
                g = value
                continue
            slopes = arb_mat(
                [((after(g + row(line) * step) - value) / step).entries() for line in unit.tolist()]
            )
            change = divided(value - g, unit - slopes)
            g = (g + change).mid()
            if largest(change) < step and all(x > -step for x in g.entries()):
                return g / sum(g.entries())
        raise Unconverged

    def moment(self, n):
        return _unit_moment(self.law, n) * arb(self.law.mean) ** n

    def _wait_moment(self, order):
        terms = [self.restarts * (self.moment(n) * (-1) ** n / math.factorial(n)) for n in range(order + 2)]
        terms[:2] = terms[0] + self.moves, terms[1] + identity(self.size)
        system, rows = _with_last_column(terms[0], map(sum, terms[1].tolist())), [_stationary(terms[0])]
        for n in range(1, order + 1):
            now = self.idle * int(n == 1) - sum(
                (rows[n - j] * terms[j] for j in range(1, n + 1)), 0 * self.idle
            )
            later = -sum(sum((rows[n + 1 - j] * terms[j]).entries()) for j in range(2, n + 2))
            rows.append(divided(row([*now.entries()[:-1], later]), system))
        return (rows[order] * self.exits)[0, 0] / self.rate * (-1) ** order * math.factorial(order)

    def by_periods(self, t, density):
        """With constant service, the work's law on 0, 1, ... service times solves one linear system."""
        if t < 0:
            return arb(not density)
        last, size = int((t / self.law.mean).floor()), self.size
        system = arb_mat((last + 1) * size, (last + 1) * size)
        for first in range(0, (last + 1) * size, size):
            for i in range(size):
                for j in range(size):
                    system[first + i, first + j] = -self.moves[i, j]
                    if first:
                        system[first - size + i, first + j] = -self.restarts[i, j]
        starts, period = (
            row([*self.idle.entries(), *[0] * (last * size)]),
            (system * arb(self.law.mean)).exp().mid(),
        )
        for _ in range(last):
            starts = row([*self.idle.entries(), *(starts * period).entries()[:-size]])
        found = starts * (system * arb(t - last * self.law.mean)).exp()
        seen = (row((found * system if density else found).entries()[-size:]) * self.exits)[0, 0] / self.rate
        return seen if density else 1 - seen

    prob_wait = property(lambda self: self.wait.sf(0))
    prob_empty = property(lambda self: self.number.pmf(0))
    mean_wait = property(lambda self: self.wait.moment(1))
    mean_sojourn = property(lambda self: self.sojourn.moment(1))
    mean_queue = property(lambda self: self._jobs_rate * self.mean_wait)
    mean_number = property(lambda self: self._jobs_rate * self.mean_sojourn)
