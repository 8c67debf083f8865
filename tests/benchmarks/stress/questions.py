"""Draw what to ask of a model: every kind of quantity, with arguments next to 0, in the bulk and far out."""

from fractions import Fraction
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from flint import fmpq

from tests.benchmarks.stress import models
from tests.benchmarks.stress.limits import REFERENCE_LIMIT, OutOfTime, time_limit
from tests.benchmarks.stress.reference.accuracy import Unknown
from tests.benchmarks.stress.reference.servers import OnOffSources, PhaseServers

TIMES = ("wait", "sojourn", "first_wait", "first_passage")
NUMBERS = ["number", "number_at_arrival", "number_at_departure"]


def exact(argument):
    """A float means the decimal that it is printed as."""
    if isinstance(argument, float | Fraction):
        return fmpq(*Fraction(str(argument)).as_integer_ratio())
    return argument


class Question(NamedTuple):
    """A member of a solution, such as ``wait.sf``, and its arguments unless it is a plain attribute."""

    path: str
    arguments: tuple | None = None

    def __str__(self):
        return self.path if self.arguments is None else f"{self.path}({', '.join(map(str, self.arguments))})"

    def of(self, solution):
        member = attrgetter(self.path)(solution)
        return member if self.arguments is None else member(*self.arguments)

    def of_reference(self, solution):
        return self._replace(arguments=self.arguments and tuple(map(exact, self.arguments))).of(solution)


def _members(model):
    """Return the model's scalar measures, its laws of times, and its laws of counts."""
    scalars = ["prob_empty", "prob_wait", "mean_sojourn", "mean_queue", "mean_number"]
    if isinstance(model, models.Bulk):
        return ["mean_queue"], ["first_passage"], ["level"]
    if isinstance(model, models.Routing) and model.jockeying:
        return [*scalars, "mean_wait"], [], NUMBERS
    if isinstance(getattr(model, "arrival", None), models.Gaps) and len(model.batch) > 1:
        return [*scalars, "mean_wait"], ["wait", "first_wait"], NUMBERS
    if isinstance(model, models.Breakdowns) or len(getattr(model, "batch", ())) > 1:
        times = ["wait", "wait", "first_wait", "first_wait", "first_passage"]
        return [*scalars, "mean_wait"], times, [*NUMBERS, "level"]
    return [*scalars, "mean_wait"], ["wait", "wait", "wait", "first_wait"], NUMBERS


def _scale(reference, name):
    """Return the size of a law's typical positive value."""
    law = attrgetter(name)
    try:
        with time_limit(REFERENCE_LIMIT):
            return float(reference.value(lambda s: law(s).moment(2) / law(s).moment(1), 1e-6))
    except (Unknown, OutOfTime):
        return 1.0


def _time(random, scale, farthest):
    far = random.choice([(2.5, 7), (2.5, 7), (farthest - 2, farthest)])
    spans = [(-18, -2), (-2, 1), (-2, 1), (1, 2.7), (1, 2.7), far]
    return random.choice([0, 0, *(float(f"{scale * 10 ** random.uniform(*span):.3g}") for span in spans)])


def _count(random, scale, farthest):
    near = [0, 1, random.randint(2, 6), random.randint(2, 20)]
    scaled = [int(scale * 10 ** random.uniform(*span)) for span in [(-6, 0), (-1, 1), (1, 2.7), (1, 2.7)]]
    far = random.choice(
        [random.randint(2 * 10**6, 10**8), random.randint(10 ** (farthest - 2), 10**farthest)]
    )
    return random.choice([*near, *scaled, far])


def _chance(random):
    """The digits are many, so that q does not tie with a value of the distribution function."""
    digits = random.randrange(100_001, 999_999, 2)
    small = Fraction(digits, 10 ** random.randint(7, 15))
    return random.choice([digits / 10**6, float(small), float(1 - small), 1 - small / 10**12])


def _state(random, model, n):
    match model:
        case models.Breakdowns():
            return n, random.randint(0, model.servers)
        case models.OnOff():
            return n, *random.choice(OnOffSources(model.kinds).phases)
        case models.Routing():
            return n, random.randint(0, model.r if model.jockeying else model.r + 2)
        case models.Bulk():
            busy = min(n, model.servers)
            second = random.randint(0, busy)
            return model.name(n - busy, busy - second, second)
    counts = random.choice(PhaseServers(model.groups).phases(n))
    if isinstance(model.arrival, models.Gaps):
        return n, counts
    return n, random.randrange(len(model.arrival.start)), counts


def _has_busy_period(model):
    if (
        not isinstance(model, models.Queue)
        or len(model.batch) > 1
        or isinstance(model.arrival, models.Markovian)
    ):
        return False
    (law, count), *others = model.groups
    return count == 1 and not others and law.template.startswith(("Erlang(", "Exponential("))


def _has_sojourn(model):
    """Say whether the reference has it. For unlike servers it needs the wait as a chain on their states."""
    if len(getattr(model, "groups", ())) < 2:
        return True
    in_batches = isinstance(model.arrival, models.Gaps) and len(model.batch) > 1
    return not (in_batches or isinstance(model.arrival, models.Markovian))


def _of_laws(random, names, methods, argument):
    summary = random.choice([("var", ()), ("std", ()), ("moment", (random.randint(1, 6),))])
    calls = [summary, *((method, (argument(),)) for method in methods)]
    if random.random() < 0.4:
        calls.append(("ppf", (_chance(random),)))
    return [Question(f"{random.choice(names)}.{method}", arguments) for method, arguments in calls]


def _of_general_service(random, model):
    """These laws may have no mean, so the load says where their bulk lies. There are no states to ask for."""
    ((law, servers),) = model.groups
    jobs = float(1 / (1 - law.mean / (servers * model.arrival.mean)))
    scalars, _, counts = _members(model)
    asked = [Question(name) for name in random.sample(scalars, 3)]
    for scale in (jobs, 1):
        time = partial(_time, random, scale * float(law.mean), 21)
        asked += _of_laws(random, ["wait", "sojourn"], ["sf", "cdf", "pdf"], time)
    return asked + _of_laws(random, counts, ["sf", "cdf", "pmf", "pmf"], partial(_count, random, jobs, 21))


def draw_questions(random, model, reference):
    """Return about twenty questions. The reference says where the bulk of each law lies."""
    if isinstance(model, models.GeneralService):
        return list(dict.fromkeys(_of_general_service(random, model)))
    scalars, times, counts = _members(model)
    # The farthest arguments are near 10**farthest. Powers of the routing chain's large blocks are dear.
    farthest = 7 if isinstance(model, models.Routing) and model.r > 1 and not model.jockeying else 21
    asked = [Question(name) for name in random.sample(scalars, min(2, len(scalars)))]
    if times:
        time = partial(_time, random, _scale(reference, times[0]), farthest)
        asked += _of_laws(random, times, ["sf", "cdf", "pdf"], time)
    count = partial(_count, random, _scale(reference, counts[0]), farthest)
    asked += _of_laws(random, counts, ["sf", "sf", "cdf", "pmf", "pmf"], count)
    asked += [Question("probability", (_state(random, model, n),)) for n in (random.randint(0, 3), count())]
    if _has_busy_period(model) and random.random() < 0.5:
        few = (random.randint(1, 5),)
        calls = [
            ("mean", ()),
            ("served.mean", ()),
            ("served.pmf", few),
            ("served.sf", few),
            ("served.cdf", few),
        ]
        method, arguments = random.choice(calls)
        asked.append(Question(f"busy_period.{method}", arguments))
    if "wait" in times and _has_sojourn(model):
        times = [*times, "sojourn", "sojourn"]
        time = partial(_time, random, _scale(reference, "sojourn"), farthest)
        asked += _of_laws(random, ["sojourn"], ["sf", random.choice(["cdf", "pdf"])], time)
    if times:
        s = float(f"{10 ** random.uniform(-6, 4) / _scale(reference, times[0]):.3g}")
        asked.append(Question(f"{random.choice(times)}.transform", (s,)))
    z = random.choice([-1, 1]) * float(_chance(random))
    asked.append(Question(f"{random.choice(counts)}.pgf", (z,)))
    asked.append(Question(f"{random.choice(times + counts)}.decay_rate"))
    return list(dict.fromkeys(asked))
