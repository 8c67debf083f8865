"""Small queues on whose chains the equations of GI/PH/c are checked: the model itself, and three others."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import product
from typing import Any

import numpy as np
import sympy

from derive.laws.base import Law
from derive.laws.phase_type import Coxian, Erlang, Exponential
from derive.laws.reduction import minimal
from derive.models.queue import Queue, unlimited_process
from derive.papers import checks
from derive.papers.checks import Complexes, numbered
from derive.papers.gi_erlang.gaps import is_elementary, other_gaps, transform_at
from derive.papers.gi_erlang.many_servers.chain import ArrivalChain, BesidesGaps, arrival_chain
from derive.papers.gi_erlang.many_servers.equations import Statements
from derive.papers.instances import instances
from derive.papers.sampled_laws import mapped
from derive.processes.configurations import level_sizes, multisets, shape_of
from derive.processes.queue import mean_batch
from derive.values import Expr

_MOST_PHASES, _MOST_SERVERS, _MOST_FORMS, _MOST_IDLE = 8, 8, 21, 40
_LEAST_SEPARATION = 1e-6


class QueueExample(checks.Example):
    """A small queue, with a value from its chain at arrivals for every letter of ``s``."""

    def __init__(self, description: str, s: Statements, model: Queue, chain: ArrivalChain) -> None:
        self.s, self.model, self.chain = s, model, chain
        idle, busy, rates = slice(chain.idle), chain.level(0), chain.generator
        self.w, stacked = chain.forms
        self.x, vectors = _decay_rates(chain), stacked[:, : chain.size]
        over_a_gap = transform_at(chain.gaps, self.x) if s.batch else self.w
        tables = {
            "w": self.w,
            "x": self.x,
            "R": vectors,
            "g": over_a_gap,
            "beta": np.array(chain.batch),
            "C": np.linalg.solve(stacked.T * over_a_gap, chain.found[chain.reached]),
            "p": chain.found[idle],
            "M": rates[busy, busy],
            "N": rates[chain.level(1), busy],
            "Q": rates[idle, idle],
            "D": rates[busy, idle],
            "U": chain.joins[idle, idle],
            "V": chain.joins[idle, busy],
            "K": chain.over_a_gap[idle, idle],
        }
        # The first two equations of the boundary define e and v, and the other two put them to the test.
        leaving = zip(vectors @ tables["D"], self.x, strict=True)
        eye = np.eye(chain.idle)
        tables["e"] = np.array([-np.linalg.solve(x * eye + tables["Q"].T, row) for row, x in leaving])
        tables["v"] = tables["p"] @ tables["U"] - tables["C"] @ tables["e"]
        known: dict[Expr, Any] = {s.of[name]: numbered(table) for name, table in tables.items()}
        if s.batch:
            known[s.of["V"]] = lambda n, m, i: chain.joins[m - 1, chain.level(n)][i - 1]
        known |= {
            s.I: chain.size,
            s.J: len(self.w),
            s.H: len(chain.batch),
            s.L: chain.idle,
            s.of["a"]: lambda n, i: chain.found[chain.level(n)][i - 1],
            s.of["q"]: lambda n: chain.over_time[chain.level(n)].sum(),
            s.letters.function("Wbar"): cache(lambda t: chain.waits_longer(chain.ahead, np.real(t))),
            s.letters.function("Fbar"): cache(lambda t: chain.waits_longer(chain.found, np.real(t))),
            s.letters.mean("W"): chain.mean_wait,
        }
        waits = [t * float(chain.gaps.mean) for t in (0, 0.4, 2.5)]
        ranges: dict[Expr, Iterable[int]] = {
            s.i: range(1, chain.size + 1),
            s.j: range(1, len(self.w) + 1),
            s.l: range(1, chain.idle + 1),
            s.n: range(4),
        }
        super().__init__(description, known, ranges | {s.t: waits})

    def solves(self, lines: Sequence[Expr], values: dict[Expr, Expr]) -> Iterator[bool]:
        """Say whether each decay rate of the chain solves the equations with some counts i_b."""
        s, groups = self.s, self.model.phase_groups
        choices = list(product(*(multisets(int(law.phases), int(n)) for law, n in groups)))
        yield len(choices) * len(self.chain.batch) == len(self.w)
        matrices = [law.renewal(-1).matrix(s.w) for law, _ in groups]
        known = checks.in_floats(values)
        known[s.letters.function("psi")] = lambda x: transform_at(self.chain.gaps, x)
        first, coupling, *others = lines
        for w, x in zip(self.w, self.x, strict=True):
            thetas = [np.linalg.eigvals(-checks.value(matrix, {s.w: w})) for matrix in matrices]
            point = known | {s.w: w, s.x: x, s.of["theta"]: _by_group(thetas)}
            fits = (c for c in choices if checks.holds(coupling, point | {s.of["i"]: _by_group(c)}))
            counts = next(fits, None)
            if counts is None:
                yield False
                return
            point[s.of["i"]] = _by_group(counts)
            yield checks.holds(first, point)
            for group, own in enumerate(thetas):
                pair = sympy.Tuple(*others[2 * group : 2 * group + 2])
                yield checks.holds(pair, point, {s.b: range(1, len(own) + 1)})


def _by_group(rows: Sequence[Any]) -> Callable[..., complex]:
    """Return the values of a letter that has the group as its first index only if there are several."""
    return numbered(rows if len(rows) > 1 else rows[0])


def _decay_rates(chain: ArrivalChain) -> Complexes:
    """Return the rate x at which each product form decays between arrivals."""
    w, vectors, busy = chain.forms[0], chain.forms[1][:, : chain.size], chain.level(0)
    flows = (
        vectors @ chain.generator[busy, busy] + w[:, None] * vectors @ chain.generator[chain.level(1), busy]
    )
    return -np.sum(flows * vectors.conj(), axis=1) / np.sum(np.abs(vectors) ** 2, axis=1)


def _well_conditioned(chain: ArrivalChain) -> bool:
    """Say whether floats give the product forms, and their extensions e_j, to the digits of a check."""
    (w, vectors), x = chain.forms, _decay_rates(chain)
    gaps = np.abs(np.subtract.outer(w, w))
    # Equal rates w do no harm if they share their x, since then any mixture of their vectors will do.
    mixed = (gaps < _LEAST_SEPARATION) & (np.abs(np.subtract.outer(x, x)) > 1e-11 * np.abs(x).max())
    poles = np.linalg.eigvals(-chain.generator[: chain.idle, : chain.idle])
    return bool(
        np.abs(w).min() / np.linalg.cond(vectors) > _LEAST_SEPARATION
        and not mixed.any()
        and np.abs(np.subtract.outer(x, poles)).min() > 1e-3 * np.abs(x).max()
    )


def _chain(gaps: Law, model: Queue) -> ArrivalChain | None:
    groups = tuple((mapped(law, lambda rate: rate), count) for law, count in model.phase_groups)
    process = unlimited_process(model)
    return arrival_chain(gaps, BesidesGaps(groups, process.ranks, tuple(map(float, process.batch or (1,)))))


def _is_small(s: Statements, model: Queue) -> bool:
    """Say whether a model is small, and its laws have no more phases than the statements give them."""
    shape = shape_of(model.phase_groups)
    if model.servers > _MOST_SERVERS or max(size for size, _ in shape) > _MOST_PHASES:
        return False
    *idle, busy = level_sizes(shape)
    small = (
        busy * len(s.batch or (1,)) <= _MOST_FORMS and sum(idle) <= _MOST_IDLE and len(shape) == len(s.laws)
    )
    return small and all(minimal(law).phases == law.phases for law, _ in model.phase_groups)


@lru_cache(maxsize=8)
def own_examples(s: Statements) -> list[tuple[QueueExample, dict[Expr, Expr]]]:
    """Return the model, with the values given to its symbols, if floats can solve its chain.

    Gaps whose transform is not elementary are replaced by constant gaps of the same mean.
    """
    found = []
    for instance in instances(s.model, (2,)):
        model, description, gaps = instance.model, instance.description, instance.model.gap_law
        if not _is_small(s, model):
            continue
        if not is_elementary(gaps):
            name, gaps = next(iter(other_gaps(instance.mean_gap).items()))
            description += f", but with {name}"
        chain = _chain(gaps, model)
        if chain is not None and _well_conditioned(chain):
            found.append((QueueExample(description, s, model, chain), instance.values))
    return found


@lru_cache(maxsize=2)
def _other_queues(in_batches: bool) -> dict[str, Queue]:
    coxian = Coxian([2, sympy.Rational(3, 2)], [sympy.Rational(1, 4)])
    servers: dict[str, list[Law]] = {
        "two Erlang servers": [Erlang(3, 3)] * 2,
        "three Coxian servers": [coxian] * 3,
        "three servers of two kinds": [coxian, Exponential(2), Exponential(2)],
    }
    batch, jobs, queues = None, sympy.S.One, {}
    if in_batches:
        servers = {
            "one Coxian server": [coxian],
            "two Erlang servers": [Erlang(2, 2)] * 2,
            "three servers of two kinds": [Exponential(1), Exponential(2), Exponential(2)],
        }
        batch = tuple(sympy.Rational(n, 6) for n in (3, 1, 2))
        jobs = mean_batch(batch)
    for place, (name, laws) in enumerate(servers.items()):
        mean = jobs / (checks.LOAD * sum(1 / law.mean for law in laws))
        kind, gaps = list(other_gaps(mean).items())[place // 2]
        kind += " and batches of up to three jobs" if in_batches else ""
        queues[f"{name} with {kind} at load {float(checks.LOAD)}"] = Queue(gaps, laws, batch=batch)
    return queues


@lru_cache(maxsize=8)
def other_examples(s: Statements | None, in_batches: bool) -> list[QueueExample]:
    """Return three fixed queues, in the letters of ``s``, or else each with its own statements."""
    found = []
    for description, model in _other_queues(in_batches).items():
        chain = _chain(model.gap_law, model)
        assert chain is not None
        found.append(QueueExample(description, s or Statements(model), model, chain))
    return found


def examples(s: Statements) -> list[QueueExample]:
    """Return the model itself if it is small, and the three fixed queues."""
    return [*(example for example, _ in own_examples(s)), *other_examples(s, bool(s.batch))]
