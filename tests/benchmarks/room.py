"""A finite room: against its chain solved level by level, and a million places against a thousand."""

import numeric
from numeric.crosscheck.room.chain import RoomChain, RoomTransitions
from tests.benchmarks.queues import family, ratio_row
from tests.benchmarks.scaling import ratio
from tests.benchmarks.timing import race

BATCHES = (
    "Queue(MMPP([2*rho, rho/2], [[-2, 2], [1, -1]]), Erlang(2, mean=2), 3, batch=[1/2, 1/2], capacity=100)"
)
SOLVES = (
    "M/M/2/5",
    "M/M/50/50",
    "M/M/1/100",
    "E2/E2/1/5",
    "E2/E3/4/10",
    "E2/E3/4/100",
    "E4/E4/6/20",
    BATCHES,
)


def against_the_chain():
    for text in SOLVES:
        model = family(text).subs({"rho": 0.9})
        (ours, answer), (theirs, expected) = race(
            lambda: numeric.solve(model).prob_loss,  # noqa: B023
            lambda: RoomChain(RoomTransitions(model), rises=False, listed=True).prob_loss,  # noqa: B023
            seconds=0.2,
        )
        assert abs(answer / expected - 1) < 1e-9
        yield ratio_row("MMPP2^X/E2/3/100" if text == BATCHES else text, ours, theirs, "chain", 0.5)


def _tail(solution):
    return solution.wait.sf(solution.mean_wait)


def growth():
    summary, variances = numeric.Solution.summary, lambda s: (s.number.var(), s.wait.moment(2))
    for name, ask, most in (
        ("`summary()`", lambda s: (summary(s), s.prob_loss), 2),
        ("second moments", variances, 2),
        ("the wait's tail at its mean", _tail, 2),
    ):
        for load in (0.9, 1, 1.2):
            long, short = (family(f"E2/E3/4/{capacity}").subs({"rho": load}) for capacity in (10**6, 1000))
            times = race(lambda: ask(numeric.solve(long)), lambda: ask(numeric.solve(short)), seconds=0.1)  # noqa: B023
            yield ratio(f"{name}, load {load}", times[0][0], times[1][0], most)
