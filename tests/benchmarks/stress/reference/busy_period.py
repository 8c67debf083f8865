"""The busy period of one Erlang server, from the walk of the phases of work at arrivals."""

from flint import acb, acb_mat, arb, ctx

from tests.benchmarks.stress.models import Gaps
from tests.benchmarks.stress.reference.laws import Law
from tests.benchmarks.stress.reference.matrices import identity, inverse
from tests.benchmarks.stress.reference.transforms import Transform


def _transform(law):
    """Return the function E exp(x A) of x."""
    if isinstance(law, Gaps):
        transform = Transform(law)
        return lambda x: transform.at(x)[0]

    def of_phases(x):
        resolvent = inverse(-acb_mat(law.generator) - acb_mat(identity(len(law.start))) * x)
        return (acb_mat([law.start]) * resolvent * acb_mat([law.exits]).transpose())[0, 0]

    return of_phases


def completions(arrival, rate, count):
    """Return the chances that 0, 1, ..., count - 1 phases end in a gap, by Cauchy's formula."""
    transform, radius = _transform(arrival), arb(2) ** (-ctx.prec // count)
    with ctx.workprec(2 * ctx.prec + count):
        points = [(radius * (acb(2 * i) / count).exp_pi_i()).mid() for i in range(count)]
        values = [(z, transform((z - 1) * rate)) for z in points]
        return [sum(value / z**j for z, value in values).real.mid() / count for j in range(count)]


class Served(Law):
    """The number of jobs in a busy period. Of its moments there is only the mean."""

    def __init__(self, solution):
        self.solution, self.service = solution, solution.model.groups[0][0]

    def mean(self):
        """A busy period starts with each job that finds the system empty."""
        return 1 / self.solution.number_at_arrival.pmf(0)

    def sf(self, n):
        if n < 1:
            return arb(1)
        k = len(self.service.start)
        ended, found = completions(self.solution.model.arrival, self.service.rates[0], n * k), {0: arb(1)}
        for arrivals in range(1, n + 1):  # found[w] is the chance to last so long, and to find w phases
            found = {
                left: sum(mass * ended[w + k - left] for w, mass in found.items() if w + k >= left)
                for left in range(1, arrivals * k + 1)
            }
        return sum(found.values())

    def pmf(self, n):
        return self.sf(n - 1) - self.sf(n)


class BusyPeriod:
    def __init__(self, solution):
        self.served = Served(solution)

    def mean(self):
        return self.served.mean() * self.served.service.mean
