"""What servers and sources do. A state of the servers is (jobs, phase).

Servers have ``count``, ``phases(jobs)``, and ``admit(state)`` and ``serve(state)``, which yield
(target, chance) for one more job and (target, rate). ``waits(state)`` says if a job that finds it waits.
"""

from itertools import product

from flint import fmpq


def changed(counts, less=None, more=None):
    return tuple(count - (j == less) + (j == more) for j, count in enumerate(counts))


class PhaseServers:
    """Groups of phase-type servers. The phase counts the busy servers in each service phase."""

    reach = 1

    def __init__(self, groups, fastest_first=False):
        self.fastest_first = fastest_first
        self.groups, self.count, start = [], sum(count for _, count in groups), 0
        for law, count in groups:
            self.groups.append((law, count, range(start, start + len(law.start))))
            start += len(law.start)

    def phases(self, jobs):
        each = [
            [counts for counts in product(range(count + 1), repeat=len(places)) if sum(counts) <= count]
            for _, count, places in self.groups
        ]
        return [sum(parts, ()) for parts in product(*each) if sum(map(sum, parts)) == min(jobs, self.count)]

    def waits(self, state):
        return state[0] >= self.count

    def admit(self, state):
        jobs, counts = state
        if jobs >= self.count:
            yield (jobs + 1, counts), 1
            return
        free = [
            (law, n, places)
            for law, count, places in self.groups
            if (n := count - sum(counts[j] for j in places))
        ]
        if self.fastest_first:
            free = [group for group in free if group[0].mean == min(law.mean for law, _, _ in free)]
        for law, idle, places in free:
            for j, chance in zip(places, law.start, strict=True):
                yield (jobs + 1, changed(counts, more=j)), chance * fmpq(idle, sum(n for _, n, _ in free))

    def serve(self, state):
        jobs, counts = state
        for law, _, places in self.groups:
            for i, (source, leaving) in enumerate(zip(places, law.exits, strict=True)):
                if not (busy := counts[source]):
                    continue
                if jobs <= self.count:
                    yield (jobs - 1, changed(counts, source)), busy * leaving
                for j, target in enumerate(places):
                    if i != j:
                        yield (jobs, changed(counts, source, target)), busy * law.generator[i, j]
                    if jobs > self.count:
                        yield (jobs - 1, changed(counts, source, target)), busy * leaving * law.start[j]


class FailingServers:
    """Exponential servers that fail. The phase is the number of operative ones."""

    reach = 1

    def __init__(self, model):
        self.model, self.count = model, model.servers

    def phases(self, jobs):
        return range(self.count + 1)

    def waits(self, state):
        return state[0] >= state[1]

    def admit(self, state):
        yield (state[0] + 1, state[1]), 1

    def serve(self, state):
        jobs, operative = state
        yield (jobs - 1, operative), min(jobs, operative) * self.model.rate
        yield (jobs, operative - 1), operative * self.model.failure
        yield (jobs, operative + 1), (self.count - operative) * self.model.repair


class BulkServers:
    """Machines that take up to ``reach`` waiting jobs. The level counts busy machines and waiting jobs."""

    def __init__(self, model):
        self.model, self.count, self.reach = model, model.servers, model.size

    def phases(self, level):
        busy = min(level, self.count)
        return [(busy - second, second) for second in range(busy + 1)]

    def admit(self, state):
        level, counts = state
        yield (level + 1, counts if level >= self.count else changed(counts, more=0)), 1

    def serve(self, state):
        level, counts = state
        yield (level, changed(counts, 0, 1)), counts[0] * self.model.first
        if level > self.count:
            yield (max(level - self.reach, self.count), changed(counts, 1, 0)), counts[1] * self.model.second
        else:
            yield (level - 1, changed(counts, 1)), counts[1] * self.model.second


def admitted(servers, state, jobs):
    """Return the law of the servers' state after some more jobs have joined."""
    law = [(state, 1)]
    for _ in range(jobs):
        law = [(target, p * q) for source, p in law for target, q in servers.admit(source)]
    return law


class PhaseSource:
    """Phase-type gaps. ``silent`` and ``firing`` yield (phase, rate) without and with an arrival."""

    def __init__(self, law):
        self.law, self.phases, self.exits = law, range(len(law.start)), law.exits

    def silent(self, phase):
        return [(j, self.law.generator[phase, j]) for j in self.phases if j != phase]

    def firing(self, phase):
        return [(j, self.exits[phase] * self.law.start[j]) for j in self.phases]


class OnOffSources:
    """Interrupted Poisson sources. The phase counts those of each kind that are on."""

    def __init__(self, kinds):
        self.kinds, self.phases = kinds, list(product(*(range(kind[3] + 1) for kind in kinds)))

    def silent(self, on):
        for j, (_, to_on, to_off, count) in enumerate(self.kinds):
            yield changed(on, more=j), (count - on[j]) * to_on
            yield changed(on, less=j), on[j] * to_off

    def firing(self, on):
        return [(on, sum(count * kind[0] for count, kind in zip(on, self.kinds, strict=True)))]
