"""Finite rooms for the stress run: up to a billion places, at loads on both sides of 1 and next to it."""

from dataclasses import replace

from flint import fmpq

from tests.benchmarks.stress import models
from tests.benchmarks.stress.questions import NUMBERS, Question, _of_laws, _state
from tests.benchmarks.stress.reference.room import Room

SCALARS = ["prob_empty", "prob_wait", "mean_wait", "mean_sojourn", "mean_queue", "mean_number", "throughput"]


def _servers(queue):
    return sum(count for _, count in queue.groups)


def _between_departures(queue):
    return 1 / sum(count / law.mean for law, count in queue.groups)


def draw_room(families, draw):
    """Put a capacity on a queue of one of the families, and draw its load again."""
    queue, load = draw.choice(families)(draw), draw.load()
    load = draw.choice([load, load, 1 / load, 1 / load, fmpq(1)])
    gap = _between_departures(queue) * models.mean_size(queue.batch) / load
    places = [0, draw.integer(1, 8), draw.integer(20, 150), *(10 ** draw.integer(3, 9) for _ in range(2))]
    return Room(replace(queue, arrival=queue.arrival.with_mean(gap)), _servers(queue) + draw.choice(places))


def draw_room_questions(random, model, reference):
    """Counts lie at both ends of the room. In the times, the reference can follow the departures."""
    queue, capacity = model.queue, model.capacity

    def count():
        n = min(random.choice([0, 1, random.randint(2, 20), random.randint(0, capacity)]), capacity - 1)
        return random.choice([n, capacity - 1 - n])

    def time():
        events = 10 ** random.uniform(*random.choice([(-12, -2), (-2, 1), (-2, 1), (1, 2.3)]))
        return float(f"{float(_between_departures(queue)) * events:.3g}")

    times = ["sojourn", *["wait", "first_wait"] * (capacity > _servers(queue))]
    asked = [Question(name) for name in ("prob_loss", *random.sample(SCALARS, 3))]
    asked += _of_laws(random, times, ["sf", "cdf", "pdf"], time)
    asked += _of_laws(random, NUMBERS, ["sf", "cdf", "pmf"], count)
    asked += [Question("probability", (_state(random, queue, n),)) for n in (count(), capacity)]
    return list(dict.fromkeys(asked))
