"""The family of chains that are written as rules: how one is drawn, and what is asked of it."""

from typing import NamedTuple

from flint import fmpq, fmpq_mat

from tests.benchmarks.stress.models import ONE
from tests.benchmarks.stress.questions import _chance, _count, _scale, exact
from tests.benchmarks.stress.reference.rules import Rules


def _shares(switches, size):
    """Return the steady state of the phases."""
    system = fmpq_mat(size, size)
    for (i, j), rate in switches.items():
        system[j, i] += rate
        system[i, i] -= rate
    for j in range(size):
        system[0, j] = 1
    return system.solve(fmpq_mat(size, 1, [1] + [0] * (size - 1))).entries()


def draw_rules(draw):
    """Return a level process, a finite chain or a birth-death chain."""
    kind, threshold = draw.choice(["level", "level", "level", "finite", "changing"]), draw.integer(1, 4)
    if kind == "changing":
        service, load = draw.rate(), draw.choice([fmpq(1, 10**4), fmpq(9, 10), ONE, 3 * ONE])
        patience = service * draw.choice([fmpq(1, 100), ONE, 10**6 * ONE])
        return Rules([(load * service, 1)], [(service, 1)], {}, threshold, service / 3, patience=patience)
    size = draw.integer(1, 3)
    arrivals, services = ([(draw.rate(), draw.integer(1, 2)) for _ in range(size)] for _ in range(2))
    switches = {(j, j + 1): draw.rate() for j in range(size - 1)}
    if size > 1 and draw.random.random() < 0.4:
        switches[size - 1, 0] = draw.rate()
    elif size > 1:  # a setup, which the process leaves for good as the level rises
        services[0] = (0 * ONE, 1)
    shares = _shares(switches, size)
    up, down = (sum(p * r * j for p, (r, j) in zip(shares, x, strict=True)) for x in (arrivals, services))
    reset = draw.rate() if draw.random.random() < 0.25 else 0
    load = draw.load() * (draw.choice([1, 3]) if reset or kind == "finite" else 1)
    arrivals = [(rate * load * down / up, jump) for rate, jump in arrivals]
    if size == 2 and len(switches) == 1 and load < 1 and draw.random.random() < 0.4:  # the roots coincide
        service = services[1][0]
        arrivals, services = [(load * service, 1)] * 2, [(0 * ONE, 1), (service, 1)]
        switches = {(0, 1): (1 - load) * service}
    room = threshold + draw.integer(3, 12) if kind == "finite" else None
    return Rules(arrivals, services, switches, threshold, draw.rate(), reset, room)


class RuleQuestion(NamedTuple):
    """``n.METHOD`` is a method of the law of n. ``tail`` is P(n > k and m == phase), and ``mean`` E[n m]."""

    path: str
    arguments: tuple

    def __str__(self):
        if self.path == "tail":
            return "prob(n > {} and m == {})".format(*self.arguments)
        if self.path == "mean":
            return "mean(n*(m + 1))"
        return f"law(n).{self.path[2:]}({', '.join(map(str, self.arguments))})"

    def of(self, solution):
        if self.path.startswith("n."):
            return getattr(solution.law("n"), self.path[2:])(*self.arguments)
        name, _, text = str(self)[:-1].partition("(")
        return getattr(solution, name)(text)

    def of_reference(self, solution):
        return getattr(solution, self.path.removeprefix("n."))(*map(exact, self.arguments))


def draw_rule_questions(random, model, reference):
    """Return about ten questions. Levels that are listed one by one are not asked for far out."""
    scale = _scale(reference, "n")

    def count():
        if model.room or model.patience:
            return random.randint(0, model.room - 1 if model.room else 400)
        return _count(random, scale, 21)

    calls = [
        ("n.var", ()),
        ("n.moment", (random.randint(1, 2),)),
        ("n.ppf", (_chance(random),)),
        ("mean", ()),
    ]
    calls += [(f"n.{method}", (count(),)) for method in ("sf", "sf", "cdf", "pmf")]
    calls += [("tail", (count(), random.randrange(len(model.arrivals)))) for _ in range(2)]
    return list(dict.fromkeys(RuleQuestion(*call) for call in calls))
