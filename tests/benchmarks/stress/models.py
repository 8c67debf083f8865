"""Models as plain rational parameters, and the text that ``derive.parse`` reads as the same model.

In ``text(speed)``, ``speed`` is text that multiplies the rate of arrivals, such as ``"*a"`` for a sweep.
"""

from dataclasses import dataclass, replace

from flint import fmpq, fmpq_mat

ONE = fmpq(1)


def listed(items, suffix=""):
    return "[" + ", ".join(f"{item}{suffix}" for item in items) + "]"


@dataclass(frozen=True)
class Phases:
    """A phase-type law. ``template`` is its text, with a field for each of ``rates``."""

    template: str
    rates: list
    start: list
    generator: fmpq_mat

    @property
    def exits(self):
        return [-sum(row) for row in self.generator.tolist()]

    @property
    def mean(self):
        return -sum((fmpq_mat([self.start]) * self.generator.inv()).entries())

    def with_mean(self, mean):
        factor = self.mean / mean
        return replace(self, rates=[rate * factor for rate in self.rates], generator=self.generator * factor)

    def text(self, speed=""):
        return self.template.format(*(f"{rate}{speed}" for rate in self.rates))


def _series(rates, exits):
    generator = fmpq_mat(len(rates), len(rates))
    for j, rate in enumerate(rates):
        generator[j, j] = -rate
        if j < len(exits):
            generator[j, j + 1] = rate * (1 - exits[j])
    return generator


def _first(phases):
    return [ONE] + [fmpq(0)] * (phases - 1)


def exponential(rate):
    return Phases("Exponential({})", [rate], [ONE], _series([rate], []))


def erlang(k, rate):
    return Phases(f"Erlang({k}, rate={{}})", [rate], _first(k), _series([rate] * k, [0] * (k - 1)))


def erlang_mixture(probs, rate):
    k = len(probs)
    return Phases(
        f"ErlangMixture({listed(probs)}, {{}})", [rate], probs[::-1], _series([rate] * k, [0] * (k - 1))
    )


def coxian(rates, exits):
    template = f"Coxian({listed(['{}'] * len(rates))}, {listed(exits)})"
    return Phases(template, rates, _first(len(rates)), _series(rates, exits))


def hyperexponential(probs, rates):
    template = f"Hyperexponential({listed(probs)}, {listed(['{}'] * len(rates))})"
    return Phases(template, rates, probs, _series(rates, [1] * (len(rates) - 1)))


def phase_type(start, rows):
    template = f"PhaseType({listed(start)}, {listed([listed(['{}'] * len(rows))] * len(rows))})"
    generator = fmpq_mat(rows)
    return Phases(template, generator.entries(), start, generator)


@dataclass(frozen=True)
class Markovian:
    """A MAP. ``rates[j]`` is the matrix of the moves that bring j jobs, and has no diagonal for j = 0."""

    rates: list

    @property
    def start(self):
        """The equilibrium of the phases."""
        size, system = self.rates[0].nrows(), sum(self.rates[1:], self.generator)
        for phase in range(size):
            system[phase, 0] = 1
        return system.inv().tolist()[0]

    @property
    def generator(self):
        """D0."""
        found = fmpq_mat(self.rates[0])
        for phase, row in enumerate(sum(self.rates[1:], self.rates[0]).tolist()):
            found[phase, phase] = -sum(row)
        return found

    @property
    def mean(self):
        """The mean time for each job."""
        flows = (jobs * fmpq_mat([self.start]) * rates for jobs, rates in enumerate(self.rates))
        return 1 / sum(sum(flow.entries()) for flow in flows)

    def with_mean(self, mean):
        return Markovian([rates * (self.mean / mean) for rates in self.rates])

    def text(self, speed=""):
        matrices = (
            listed(listed(row, speed) for row in m.tolist()) for m in (self.generator, *self.rates[1:])
        )
        return f"MAP({', '.join(matrices)})"


@dataclass(frozen=True)
class Gaps:
    """A law that is not phase-type.

    ``shape`` is the scv of a lognormal law, the lower end over the mean of a uniform law, the samples over
    their mean of an empirical law, and otherwise the usual shape.
    """

    name: str
    shape: object = None
    mean: fmpq = ONE

    def with_mean(self, mean):
        return replace(self, mean=mean)

    def text(self, speed=""):
        def time(multiple):
            return f"{multiple * self.mean}/(1{speed})" if speed else str(multiple * self.mean)

        match self.name:
            case "Deterministic":
                return f"Deterministic({time(1)})"
            case "Uniform":
                return f"Uniform({time(self.shape)}, {time(2 - self.shape)})"
            case "Empirical":
                return f"Empirical({listed(map(time, self.shape))})"
            case "Lognormal":
                return f"Lognormal({time(1)}, scv={self.shape})"
            case "InverseGaussian":
                return f"Transform(exp({self.shape}*(1 - sqrt(1 + {time(2 / self.shape)}*s))), s)"
        return f"{self.name}({self.shape}, mean={time(1)})"


def _batch_text(batch):
    return f", batch={listed(batch)}" if len(batch) > 1 else ""


def mean_size(batch):
    return sum(size * chance for size, chance in enumerate(batch, 1))


@dataclass(frozen=True)
class Queue:
    """``groups`` holds a service law and a number of servers for each group."""

    arrival: Phases | Gaps | Markovian
    groups: list
    batch: tuple = (ONE,)
    fastest_first: bool = False

    def text(self, speed=""):
        if len(self.groups) == 1:
            service = f"{self.groups[0][0].text()}, servers={self.groups[0][1]}"
        else:
            service = listed(law.text() for law, count in self.groups for _ in range(count))
        options = _batch_text(self.batch) + ", fastest_first=True" * self.fastest_first
        return f"Queue({self.arrival.text(speed)}, {service}{options})"


class GeneralService(Queue):
    """A queue with one group of servers, whose law is not phase-type."""


@dataclass(frozen=True)
class Breakdowns:
    arrival: Phases
    rate: fmpq
    servers: int
    failure: fmpq
    repair: fmpq
    batch: tuple = (ONE,)

    def text(self, speed=""):
        return (
            f"BreakdownQueue({self.arrival.text(speed)}, Exponential({self.rate}), {self.servers}, "
            f"failure_rate={self.failure}, repair_rate={self.repair}{_batch_text(self.batch)})"
        )


@dataclass(frozen=True)
class OnOff:
    """``kinds`` holds (rate while on, rate to on, rate to off, number of sources) for each kind."""

    kinds: list
    rate: fmpq

    def text(self, speed=""):
        rates, to_on, to_off = zip(*(kind[:3] for kind in self.kinds for _ in range(kind[3])), strict=True)
        return (
            f"OnOffQueue({listed(rates, speed)}, {listed(to_on)}, {listed(to_off)}, Exponential({self.rate}))"
        )


@dataclass(frozen=True)
class Bulk:
    """A ``StructuredProcess``: machines that take up to ``size`` jobs, and serve them in two phases."""

    arrival: Phases
    servers: int
    size: int
    first: fmpq
    second: fmpq

    def name(self, waiting, first, second):
        """Return the process's name of the state with so many machines in each phase."""
        return (waiting, second) if first + second == self.servers else ("idle", first, second)

    def text(self, speed=""):
        c, arrivals, boundary = self.servers, f"{self.arrival.rates[0]}{speed}", []
        for i in range(c):
            for j in range(c - i):
                boundary.append((self.name(0, i, j), self.name(0, i + 1, j), arrivals))
                if i:
                    boundary.append((self.name(0, i, j), self.name(0, i - 1, j + 1), i * self.first))
                if j:
                    boundary.append((self.name(0, i, j), self.name(0, i, j - 1), j * self.second))
        for j in range(1, c + 1):
            boundary.append(((0, j), self.name(0, c - j, j - 1), j * self.second))
            boundary += [((n, j), (0, j - 1), j * self.second) for n in range(1, self.size)]
        machines = f"Component([(0, 1, {self.first}, 0), (1, 0, {self.second}, {-self.size})], count={c})"
        moves = listed(f"({source}, {target}, {rate})" for source, target, rate in boundary)
        return f"StructuredProcess([Component([(0, 0, {arrivals}, 1)]), {machines}], {moves})"


@dataclass(frozen=True)
class Routing:
    """Shortest-delay routing to two servers, with r phases of the given ``rate`` in a job."""

    arrival: Phases
    r: int
    rate: fmpq
    jockeying: bool

    def text(self, speed=""):
        service = f"Erlang({self.r}, rate={self.rate})"
        return f"ShortestDelay({self.arrival.text(speed)}, {service}, jockeying={self.jockeying})"
