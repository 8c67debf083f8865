"""Draw a model from a seed.

The families take turns. The size is the number of states of the chain up to its first repeating level, or of
the whole chain if that is finite. Its logarithm is uniform, as far as the family allows, and so is the logit
of the load. The laws are ordinary ones; the stress run has the hostile ones.
"""

import math
import random
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from sympy import Rational

from derive import parse

LOADS, SIZES = (0.01, 0.999), (3, 10_000)
WIDEST_LEVEL = 800
"""A wider level would take the direct solvers more than a few seconds."""


class Case(NamedTuple):
    """``text`` is a model whose arrival rate is proportional to the symbol a."""

    seed: int
    family: str
    name: str
    text: str
    size: int
    load: float
    speed: Rational

    def model(self):
        return parse(self.text).subs({"a": self.speed})


class Shape(NamedTuple):
    """``unit_load`` is the load at a = 1, for a model that cannot say so itself."""

    name: str
    text: str
    levels: list
    unit_load: Fraction | None = None


def _listed(items, suffix=""):
    return "[" + ", ".join(f"{item}{suffix}" for item in items) + "]"


class Draw(random.Random):
    def whole(self, low, high):
        """Return a whole number whose logarithm is about uniform."""
        return min(high, int(low * ((high + 1) / low) ** self.random()))

    def rate(self):
        return Fraction(self.whole(20, 500), 100)

    def shares(self, count):
        weights = [self.randint(1, 9) for _ in range(count)]
        return [Fraction(weight, sum(weights)) for weight in weights]

    def erlang(self, most, speed=""):
        k = self.whole(1, most)
        return f"E{k}" if k > 1 else "M", f"Erlang({k}, rate={k}{speed})", k

    def phase_type(self, speed=""):
        """Return a law's short name, its text and its number of phases."""
        kind, k = self.choice("ECCHP"), self.choice([2, 2, 2, 3, 3, 4])
        rates = _listed([Fraction(x, 100) for x in self.sample(range(20, 500), k)], speed)
        if kind == "E":
            return self.erlang(6, speed)
        if kind == "C":
            exits = [Fraction(self.randint(0, 8), 10) for _ in range(k - 1)]
            return f"C{k}", f"Coxian({rates}, {_listed(exits)})", k
        if kind == "H":
            return f"H{k}", f"Hyperexponential({_listed(self.shares(k))}, {rates})", k
        generator = self.generator([self.rate() for _ in range(k)], speed)
        return f"PH{k}", f"PhaseType({_listed(self.shares(k))}, {generator})", k

    def generator(self, leaving, speed):
        rows = [[self.rate() / 4 * (i != j) for j in range(len(leaving))] for i in range(len(leaving))]
        for i, row in enumerate(rows):
            row[i] = -sum(row) - leaving[i]
        return _listed(_listed(row, speed) for row in rows)

    def markovian(self):
        k = self.choice([2, 2, 3, 4])
        if self.random() < 0.5:
            rates = _listed([self.rate() for _ in range(k)], "*a")
            return f"MMPP{k}", f"MMPP({rates}, {self.generator([0] * k, '*a')})", k
        rows = [[self.rate() for _ in range(k)] for _ in range(k)]
        arriving = _listed(_listed(row, "*a") for row in rows)
        return f"MAP{k}", f"MAP({self.generator(list(map(sum, rows)), '*a')}, {arriving})", k

    def general(self, speed=""):
        samples = [Fraction(self.whole(10, 400), 100) for _ in range(30)]
        return self.choice(
            [
                *[("D", f"Deterministic(1{speed})")] * 2,
                ("Gamma", f"Gamma({self.choice(['1/2', '3/2', '7/2'])}, mean=1{speed})"),
                ("Uniform", f"Uniform(1/2{speed}, 3/2{speed})"),
                ("Lognormal", f"Lognormal(1{speed}, scv={self.choice(['1/4', '1', '2'])})"),
                ("Weibull", f"Weibull({self.choice(['4/5', '3/2', '2'])}, mean=1{speed})"),
                ("Samples", f"Empirical({_listed(samples, speed)})"),
            ]
        )


def _queue(arrival, service, servers, batch=(), capacity=None):
    (first, gaps, phases), (second, law, stages) = arrival, service
    levels = [phases * math.comb(n + stages - 1, n) for n in range(servers + 1)]
    name, options = f"{first}{'^X' if batch else ''}/{second}/{servers}", ""
    if batch:
        levels[-1] *= len(batch)
        options += f", batch={_listed(batch)}"
    if capacity is not None:
        levels += [levels[-1] // max(len(batch), 1)] * (capacity - servers)
        name, options = f"{name}/{capacity}", f"{options}, capacity={capacity}"
    return Shape(name, f"Queue({gaps}, {law}, servers={servers}{options})", levels)


def _erlang(draw):
    return _queue(draw.erlang(20, "*a"), draw.erlang(20), draw.whole(1, 200))


def _phase_type(draw):
    if draw.random() < 0.8:
        return _queue(draw.phase_type("*a"), draw.phase_type(), draw.whole(1, 200))
    name, gaps, phases = draw.phase_type("*a")
    names, laws, stages = zip(*(draw.phase_type() for _ in range(draw.randint(2, 5))), strict=True)
    busy = [1]
    for count in stages:
        busy = [idle + count * more for idle, more in zip([*busy, 0], [0, *busy], strict=True)]
    return Shape(f"{name}/{'+'.join(names)}", f"Queue({gaps}, {_listed(laws)})", [phases * x for x in busy])


def _general_gaps(draw):
    service = draw.phase_type() if draw.random() < 0.6 else draw.erlang(40)
    shape = _queue((*draw.general("/a"), 1), service, draw.whole(1, 60))
    return shape if sum(shape.levels) <= 2000 else None  # the embedded chain's boundary is one dense block


def _markovian(draw):
    return _queue(draw.markovian(), draw.phase_type(), draw.whole(1, 100))


def _batches(draw):
    arrival = draw.choice([("M", "Exponential(a)", 1), draw.phase_type("*a")])
    return _queue(arrival, draw.phase_type(), draw.whole(1, 100), draw.shares(draw.randint(2, 4)))


def _environment(draw):
    if draw.random() < 0.5:
        c = draw.whole(1, 60)
        rates = f"failure_rate={draw.rate() / 10}, repair_rate={draw.rate()}"
        text = f"BreakdownQueue(Exponential(a), Exponential(1), {c}, {rates})"
        return Shape(f"{c} servers that break down", text, [c + 1] * (c + 1))
    counts = [draw.whole(1, 20) for _ in range(draw.randint(1, 3))]
    kinds = [kind for count in counts for kind in [(draw.rate(), draw.rate(), draw.rate())] * count]
    rates, to_on, to_off = zip(*kinds, strict=True)
    text = f"OnOffQueue({_listed(rates, '*a')}, {_listed(to_on)}, {_listed(to_off)}, Exponential(1))"
    name = f"{'+'.join(map(str, counts))} on-off sources"
    return Shape(name, text, [math.prod(count + 1 for count in counts)] * 2)


def _routing(draw):
    r, jockeying = draw.whole(1, 16), draw.random() < 0.25
    text = f"ShortestDelay(Exponential(a), Erlang({r}, rate=1), jockeying={jockeying})"
    return Shape(f"shortest delay, r = {r}{', jockeying' if jockeying else ''}", text, [2 * r] * (r + 1))


def _room(draw):
    arrival = draw.choice([draw.erlang(4, "*a"), draw.phase_type("*a"), draw.markovian()])
    servers = draw.whole(1, 50)
    shape = _queue(arrival, draw.phase_type(), servers, capacity=servers + draw.whole(1, 1000) - 1)
    return shape if max(shape.levels) <= WIDEST_LEVEL / 4 else None


def _general_service(draw):
    name, law = draw.general()
    if name == "D":
        first, gaps, phases = draw.erlang(6, "*a")
        servers = draw.whole(1, 50)
    else:
        (first, gaps, phases), servers = draw.phase_type("*a"), 1
    return _queue((first, gaps, phases), (name, law, 1), servers)


def _rules(draw):
    """A server that starts at N jobs, or two stations in tandem, with an unlimited or a finite first room."""
    if draw.random() < 0.35:
        N = draw.whole(1, 2000)
        text = (
            f"n : 0..; on : 0..1; true -> a : n = n + 1; n >= {N} and on == 0 -> {draw.rate()} : on = 1; "
            f"n > 1 and on == 1 -> 1 : n = n - 1; n == 1 and on == 1 -> 1 : n = 0, on = 0"
        )
        return Shape(f"N-policy, N = {N}", text, [2] * (N + 1), Fraction(1))
    K, second, room = draw.whole(1, 300), draw.rate(), draw.choice(["", draw.whole(1, 100)])
    text = (
        f"n : 0..{room}; m : 0..{K}; {f'n < {room}' if room else 'true'} -> a : n = n + 1; "
        f"n > 0 and m < {K} -> 1 : n = n - 1, m = m + 1; m > 0 -> {second} : m = m - 1"
    )
    *_, unblocked, every = accumulate(second**-m for m in range(K + 1))
    return Shape(f"tandem, {room or 'any'} by {K}", text, [K + 1] * ((room or 1) + 1), every / unblocked)


FAMILIES = {
    "erlang": _erlang,
    "phase-type": _phase_type,
    "general-gaps": _general_gaps,
    "markovian": _markovian,
    "batches": _batches,
    "environment": _environment,
    "routing": _routing,
    "room": _room,
    "general-service": _general_service,
    "rules": _rules,
}


def family_of(seed):
    return list(FAMILIES)[seed % len(FAMILIES)]


def draw_case(seed):
    draw, family = Draw(seed), family_of(seed)
    odds = math.exp(draw.uniform(*(math.log(load / (1 - load)) for load in LOADS)))
    load = round(odds / (1 + odds), 3)
    while True:
        wanted = draw.whole(*SIZES)
        for shape in filter(None, (FAMILIES[family](draw) for _ in range(100))):
            size = sum(shape.levels)
            if wanted / 1.5 <= size <= min(1.5 * wanted, SIZES[1]) and max(shape.levels) <= WIDEST_LEVEL:
                unit_load = shape.unit_load or parse(shape.text).subs({"a": 1}).load
                speed = Rational(f"{load / float(unit_load):.5g}")
                return Case(seed, family, shape.name, shape.text, size, load, speed)
