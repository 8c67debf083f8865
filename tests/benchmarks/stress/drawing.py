"""Draw a small but hostile model of each family."""

from dataclasses import replace
from functools import partial

from flint import fmpq, fmpq_mat

from tests.benchmarks.stress import models
from tests.benchmarks.stress.models import ONE, Gaps
from tests.benchmarks.stress.rooms import draw_room
from tests.benchmarks.stress.rules import draw_rules

TEN = fmpq(10)
STYLES = ["plain", "apart", "apart", "close"]


class Draw:
    """The random parts of one model. Its rates are plain, up to 1e8 apart, or nearly equal."""

    def __init__(self, random):
        self.random, self.choice, self.integer = random, random.choice, random.randint
        self.style = self.choice(STYLES)
        self.unit = TEN ** self.choice([0, 0, 0, self.integer(-6, 6)])
        self.closeness = TEN ** -self.integer(3, 12)

    def rate(self):
        if self.style == "apart":
            return (
                self.unit * fmpq(self.integer(10, 99), 10) * TEN ** self.choice([-4, 3, self.integer(-4, 3)])
            )
        if self.style == "close":
            return self.unit * (1 + self.integer(0, 30) * self.closeness)
        return self.unit * fmpq(self.integer(1, 40), 4)

    def rates(self, count):
        return [self.rate() for _ in range(count)]

    def chances(self, count):
        weights = [fmpq(self.integer(1, 9)) for _ in range(count)]
        if self.style == "apart" and self.random.random() < 0.5:
            weights[self.integer(0, count - 1)] *= TEN ** -self.integer(1, 8)
        return [weight / sum(weights) for weight in weights]

    def load(self, lightest=6):
        """Return a load from 10**-lightest to 1 - 1e-9."""
        digit = self.choice([1, self.integer(1, 9)])
        light, heavy = digit * TEN ** -self.integer(1, lightest), 1 - digit * TEN ** -self.integer(2, 9)
        return self.choice([light, heavy, heavy, fmpq(self.integer(10, 99), 100)])

    def batch(self):
        chances = self.chances(self.integer(2, 3))
        return (0 * ONE, *chances) if len(chances) == 2 and self.random.random() < 0.2 else tuple(chances)

    def law(self, phases, kind=None):
        kind = kind or self.choice(["erlang", "coxian", "coxian", "bursty", "dense", "mixture"])
        if self.random.random() < 0.25:
            self.style = self.choice(STYLES)
        if phases == 1:
            return models.exponential(self.rate())
        if kind == "erlang":
            return models.erlang(phases, self.rate())
        if kind == "mixture":
            return models.erlang_mixture(self.chances(phases), self.rate())
        if kind == "coxian":
            exits = [self.choice([0 * ONE, self.chances(2)[0]]) for _ in range(phases - 1)]
            return models.coxian(self.rates(phases), exits)
        if kind == "hyperexponential":
            return models.hyperexponential(self.chances(phases), self.rates(phases))
        if kind == "bursty":  # a rare, long phase holds a good part of the mean
            rare, rate = TEN ** -self.integer(1, 7), self.rate()
            chances = [rare, *((1 - rare) * chance for chance in self.chances(phases - 1))]
            return models.hyperexponential(chances, [rate * rare, *(rate * j for j in range(2, phases + 1))])
        rows = [
            [-rate if i == j else rate * chance for j, chance in enumerate(self.chances(phases))]
            for i, rate in enumerate(self.rates(phases))
        ]
        return models.phase_type(self.chances(phases), rows)

    def groups(self, sizes, kind=None):
        """Return groups of servers with different means, for pairs (phases, servers)."""
        while True:
            groups = [(self.law(phases, kind), count) for phases, count in sizes]
            if len({law.mean for law, _ in groups}) == len(groups):
                return groups

    def shape(self, name):
        def among(*hundredths):
            return fmpq(self.choice(hundredths), 100)

        match name:
            case "Uniform":
                return self.choice([0 * ONE, fmpq(self.integer(1, 9), 10), 1 - self.closeness])
            case "Empirical":
                samples = [rate / self.unit for rate in self.rates(self.integer(2, 5))]
                samples += [0 * ONE] * self.choice([0, 0, 1, 3])
                return [sample * len(samples) / sum(samples) for sample in samples]
            case "Gamma" | "InverseGaussian":
                return among(1, 10, 50, 150, 200, 730, 4000)
            case "Lomax":
                return among(110, 110, 125, 150, 200, 250, 300, 870)
            case "Lognormal":
                return among(10, 50, 100, 400, 2500)
            case "Weibull":
                return among(30, 50, 80, 150, 200)
        return None


def _queue(arrival, groups, load, batch=(ONE,)):
    capacity = sum(count / law.mean for law, count in groups)
    return models.Queue(arrival.with_mean(models.mean_size(batch) / (load * capacity)), groups, batch)


def like_servers(kind, draw):
    sizes = [(1, draw.integer(1, 12)), (2, 1), (2, 2), (2, draw.integer(3, 5)), (3, 1), (3, 2), (4, 1)]
    groups = draw.groups([draw.choice(sizes)], kind)
    arrival = draw.law(draw.choice([1, 2, 2, 3]), draw.choice([kind, None]))
    return _queue(arrival, groups, draw.load())


UNLIKE = [[(1, 1), (1, 1)], [(1, 1), (2, 1)], [(2, 1), (2, 1)], [(1, 2), (2, 1)], [(1, 1), (1, 1), (1, 1)]]


def unlike_servers(draw):
    return _queue(draw.law(draw.integer(1, 2)), draw.groups(draw.choice(UNLIKE)), draw.load())


def batches(draw):
    sizes = draw.choice([[(1, draw.integer(1, 4))], [(2, 1)], [(2, 2)], [(3, 1)], *UNLIKE[:2]])
    return _queue(draw.law(1), draw.groups(sizes), draw.load(), draw.batch())


def _in_any_order(draw, sizes, arrival, load, batch):
    queue = _queue(arrival, draw.groups(draw.choice(sizes)), load, batch)
    return replace(queue, fastest_first=len(queue.groups) > 1 and draw.random.random() < 0.6)


def markovian(draw):
    """Draw an MMPP, a MAP with moves left out, such a MAP with batches of its own, or gaps with batches."""
    phases, kind = draw.choice([2, 2, 3]), draw.choice(["modulated", "sparse", "sparse", "own", "gaps"])
    rates = [fmpq_mat(phases, phases) for _ in range(3 if kind == "own" else 2)]
    for phase in range(phases):
        rates[0 if kind == "modulated" else draw.integer(0, 1)][phase, (phase + 1) % phases] = draw.rate()
        for jobs in range(1, len(rates)):
            if not phase or draw.random.random() < 0.8:
                rates[jobs][phase, phase if kind == "modulated" else draw.integer(0, phases - 1)] = (
                    draw.rate()
                )
    arrival = draw.law(phases) if kind == "gaps" else models.Markovian(rates)
    batch = draw.batch() if kind == "gaps" or (kind != "own" and draw.random.random() < 0.2) else (ONE,)
    sizes = [[(1, draw.integer(1, 6))], [(2, 1)], [(2, 2)], [(3, 1)], *UNLIKE[:2]]
    return _in_any_order(draw, sizes, arrival, draw.load(), batch)


def renewal_batches(draw):
    name = draw.choice(["Deterministic", "Deterministic", "Gamma", "Gamma", "Uniform", "Empirical", "Lomax"])
    sizes = [[(1, 1)], [(1, draw.integer(2, 4))], [(2, 1)], UNLIKE[0]]
    load = draw.load(6 if name in ("Gamma", "Lomax") else 2)
    return _in_any_order(draw, sizes, Gaps(name, draw.shape(name)), load, draw.batch())


def breakdowns(draw):
    (rate, failure, repair), servers = draw.rates(3), draw.integer(1, 3)
    batch = draw.choice([(ONE,), draw.batch()])
    capacity = servers * rate * repair / (failure + repair)
    arrival = models.exponential(draw.load() * capacity / models.mean_size(batch))
    return models.Breakdowns(arrival, rate, servers, failure, repair, batch)


def on_off(draw):
    counts = draw.choice([[1], [1], [2], [3], [1, 1], [2, 1]])
    kinds = list({tuple(draw.rates(3)): count for count in counts}.items())
    offered = sum(count * rate * to_on / (to_on + to_off) for (rate, to_on, to_off), count in kinds)
    return models.OnOff([(*rates, count) for rates, count in kinds], offered / draw.load())


def process(draw):
    (first, second), servers, size = draw.rates(2), draw.integer(1, 2), draw.integer(1, 3)
    arrival = models.exponential(draw.load() * servers * size / (1 / first + 1 / second))
    return models.Bulk(arrival, servers, size, first, second)


def renewal(name, draw):
    sizes = [[(1, 1)], [(1, draw.integer(2, 4))], [(2, 1)], [(2, 1)], [(3, 1)], [(2, 2)], *UNLIKE[:2]]
    groups = draw.groups(draw.choice(sizes), draw.choice(["erlang", None, None]))
    # Without short gaps, a wait has a chance near exp(-1/load), and the time to solve grows with its digits.
    short_gaps = name in ("Gamma", "Lomax", "Weibull") or draw.random.random() < 0.1
    return _queue(Gaps(name, draw.shape(name)), groups, draw.load(6 if short_gaps else 2))


def general_service(draw):
    names = [
        "Deterministic",
        "Gamma",
        "Uniform",
        "Empirical",
        "Lomax",
        "InverseGaussian",
        "Lognormal",
        "Weibull",
    ]
    (name,) = draw.random.choices(names, [8, 4, 2, 2, 3, 1, 1, 1])
    phases, law = draw.choice([1, 2, 2, 3]), Gaps(name, draw.shape(name), draw.rate())
    servers = draw.integer(1, 6 // phases) if name == "Deterministic" else 1
    return models.GeneralService(
        draw.law(phases).with_mean(law.mean / (servers * draw.load())), [(law, servers)]
    )


def routing(jockeying, draw):
    r, rate = draw.integer(1, 4) if jockeying else draw.choice([1, 1, 1, 2, 2, 3]), draw.rate()
    load = draw.load()
    if not jockeying and (r == 3 or (r == 2 and draw.random.random() < 0.6)):
        load /= 3  # the reference's blocks grow with r and with the load
    return models.Routing(models.exponential(2 * load * rate / r), r, rate, jockeying)


FAMILIES = {
    "Erlang": (12, partial(like_servers, "erlang")),
    "Coxian": (13, partial(like_servers, "coxian")),
    "hyperexponential": (10, partial(like_servers, "hyperexponential")),
    "dense phase-type": (5, partial(like_servers, "dense")),
    "unlike servers": (8, unlike_servers),
    "batches": (7, batches),
    "Markovian": (10, markovian),
    "renewal batches": (4, renewal_batches),
    "breakdowns": (4, breakdowns),
    "on-off": (7, on_off),
    "process": (3, process),
    "Deterministic": (6, partial(renewal, "Deterministic")),
    "Gamma": (5, partial(renewal, "Gamma")),
    "Uniform": (4, partial(renewal, "Uniform")),
    "Empirical": (3, partial(renewal, "Empirical")),
    "Lomax": (5, partial(renewal, "Lomax")),
    "Lognormal": (1, partial(renewal, "Lognormal")),
    "Weibull": (1, partial(renewal, "Weibull")),
    "Transform": (1, partial(renewal, "InverseGaussian")),
    "general service": (8, general_service),
    "rules": (8, draw_rules),
    "finite room": (
        10,
        partial(draw_room, [partial(like_servers, None), unlike_servers, batches, markovian]),
    ),
    "jockeying": (3, partial(routing, True)),
    "routing": (2, partial(routing, False)),
}
"""Each family's weight, which is low where it is dear to solve, and how to draw a model of it."""


def draw_model(random):
    """Return the name of a family and a model of it."""
    (family,) = random.choices(list(FAMILIES), [weight for weight, _ in FAMILIES.values()])
    return family, FAMILIES[family][1](Draw(random))
