"""Well-known models as rules, and their steady states by a truncated linear solve."""

import numpy as np

from derive import Process

ARRIVALS = "n : 0..; true -> lambda : n = n + 1; "
LAST_JOB = "n > 1 and on == 1 -> mu : n = n - 1; n == 1 and on == 1 -> mu : n = 0, on = 0"

SETUP = Process(f"{ARRIVALS} on : 0..1; n > 0 and on == 0 -> theta : on = 1; {LAST_JOB}")
ERLANG_SETUP = Process(
    f"{ARRIVALS} on : 0..2; n > 0 and on < 2 -> theta : on = on + 1; n > 1 and on == 2 -> mu : n = n - 1;"
    "n == 1 and on == 2 -> mu : n = 0, on = 0"
)
VACATIONS = Process(  # of two stages each; one that ends at an empty queue is followed by another
    f"{ARRIVALS} on : 0..1; stage : 0..1; on == 0 and stage == 0 -> theta : stage = 1;"
    f"stage == 1 -> theta : stage = 0, on = Min(n, 1); {LAST_JOB}"
)
WORKING_VACATIONS = Process(
    f"{ARRIVALS} on : 0..1; n > 0 and on == 0 -> theta : on = 1; n > 0 and on == 0 -> nu : n = n - 1;"
    f"{LAST_JOB}"
)
N_POLICY = Process(
    "n : 0..; on : 0..1; on == 1 or n < N - 1 -> lambda : n = n + 1;"
    f"on == 0 and n == N - 1 -> lambda : n = n + 1, on = 1; {LAST_JOB}"
)
RETRIALS = Process(
    "n : 0..; busy : 0..1; busy == 0 -> lambda : busy = 1; busy == 1 -> lambda : n = n + 1;"
    "busy == 1 -> mu : busy = 0; busy == 0 and n > 0 -> nu : busy = 1, n = n - 1"
)
BULK = Process(f"{ARRIVALS} n > 0 -> mu : n = Max(n - 3, 0)")
CATASTROPHES = Process(f"{ARRIVALS} n > 0 -> mu : n = n - 1; n > 0 -> xi : n = 0")
TWO_SPEEDS = Process(f"{ARRIVALS} n > 0 and n < N -> mu : n = n - 1; n >= N -> nu : n = n - 1")
BATCHES = Process(f"{ARRIVALS} true -> alpha : n = n + 3; n > 0 -> mu : n = n - 1")
INFINITE_SERVERS = Process(f"{ARRIVALS} true -> n*mu : n = n - 1")
DISCOURAGED = Process("n : 0..; true -> lambda/(n + 1) : n = n + 1; n > 0 -> mu : n = n - 1")
ERLANG_A = Process(f"{ARRIVALS} true -> Min(n, c)*mu + Max(n - c, 0)*theta : n = n - 1")
ERLANG_B = Process("n : 0..c; n < c -> lambda : n = n + 1; true -> n*mu : n = n - 1")
REPAIRMAN = Process("n : 0..3; true -> (3 - n)*lambda : n = n + 1; n > 0 -> mu : n = n - 1")
TANDEM = Process(
    f"{ARRIVALS} m : 0..3; n > 0 and m < 3 -> mu : n = n - 1, m = m + 1; m > 0 -> nu : m = m - 1"
)


def truncated(model, values, levels=150):
    """Return the states and their probabilities, where the first variable stops below ``levels``."""
    chain = model.subs(values).process()
    states = list(chain.states)
    places, rates = {state: place for place, state in enumerate(states)}, []
    for state in states:
        for target, rate in chain.moves(state).items():
            if target[0] < levels:
                if places.setdefault(target, len(states)) == len(states):
                    states.append(target)
                rates.append((places[state], places[target], float(rate)))
    table = np.zeros((len(states), len(states)))
    for source, target, rate in rates:
        table[source, target] += rate
    for last in range(len(states) - 1, 0, -1):  # Grassmann, Taksar and Heyman: no digits cancel
        table[:last, last] /= table[last, :last].sum()
        sources = np.flatnonzero(table[:last, last])
        table[sources, :last] += np.outer(table[sources, last], table[last, :last])
    weights = np.ones(len(states))
    for place in range(1, len(states)):
        weights[place] = weights[:place] @ table[:place, place]
    return np.array(states).T, weights / weights.sum()
