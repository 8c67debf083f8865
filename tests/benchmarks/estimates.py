"""How safe the error estimate is: default results on seeded random queues, against 25 digits."""

import random
from fractions import Fraction

import numeric
from derive import Coxian, Erlang, Hyperexponential, Queue
from derive.text.quantities import parse_quantity
from tests.strategies import faster

HEADINGS = ("Queues", "Values", "Largest relative error", "Allowed")
QUANTITIES = [
    parse_quantity(text)
    for text in (
        *(
            "mean_wait",
            "prob_wait",
            "prob_empty",
            "mean_number",
            "wait.sf(0.01)",
            "wait.sf(30)",
            "wait.pdf(0)",
        ),
        *("wait.var()", "wait.cdf(0)", "number.pmf(2)", "number.sf(50)", "number_at_arrival.cdf(1)"),
    )
]


def law(draw, phases):
    rates = [Fraction(draw.randint(1, 40), 4) for _ in range(phases)]
    weights = [draw.randint(1, 9) for _ in rates]
    return draw.choice(
        [
            Erlang(phases, rates[0]),
            Coxian(rates, [Fraction(draw.randint(0, 3), 4) for _ in rates[1:]]),
            Hyperexponential([Fraction(weight, sum(weights)) for weight in weights], rates),
        ]
    )


def queue(draw):
    """Sizes and loads are those at which float64 begins to fail."""
    phases, servers = draw.choice(
        [(2, draw.randint(2, 60)), (3, draw.randint(2, 10)), (4, draw.randint(1, 5)), (6, 2)]
    )
    model = Queue(law(draw, draw.choice([1, 2, 3, 6])), law(draw, phases), servers)
    load = draw.choice(
        [Fraction(draw.randint(10, 99), 100)] * 4 + [1 - Fraction(1, 10 ** draw.randint(3, 6))]
    )
    return Queue(faster(model.arrival, load / model.load), model.service, servers)


def errors(seed):
    model = queue(random.Random(seed))
    rough, fine = numeric.solve(model), numeric.solve(model, digits=25)
    return [float(abs(quantity.of(rough) / quantity.of(fine) - 1)) for quantity in QUANTITIES]


def rows(queues=300):
    found = [error for seed in range(queues) for error in errors(seed)]
    yield str(queues), f"{len(found):,}", f"{max(found):.1e}", "5e-11"
