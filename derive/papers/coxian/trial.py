"""Small models with the moves of a setting, on whose Markov chains statements are checked."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import cycle

import sympy

from derive.laws.phase_type import PhaseLaw, PhaseType
from derive.papers import checks
from derive.papers.coxian import phases
from derive.papers.coxian.setting import Setting
from derive.papers.small_queue import SmallQueue
from derive.steps import Evidence
from derive.values import Expr

_TRIAL_RATES = tuple(sympy.Rational(n, 10) for n in (10, 23, 6, 37, 16, 29))
_TRIAL_CHANCES = tuple(sympy.Rational(n, 40) for n in (10, 7, 12))


class Trial:
    """A small setting, with numbers for its letters and its Markov chain."""

    def __init__(self, setting: Setting) -> None:
        self.setting, naming = setting, setting.naming
        table = dict(zip(naming.rates, cycle(_TRIAL_RATES))) | dict(
            zip(naming.chances, cycle(_TRIAL_CHANCES))
        )

        def numbers(law: PhaseLaw) -> PhaseLaw:
            return phases.mapped(law, lambda value: value.xreplace(table))

        self.service = replace(setting.service, laws=tuple(map(numbers, setting.service.laws)))
        groups = list(zip(self.service.laws, setting.counts, strict=True))
        self.rate = checks.LOAD * sum(count / law.mean for law, count in groups)
        law = numbers(setting.arrival.laws[0])
        scale = self.rate * law.mean
        moves = (move._replace(rate=scale * move.rate) for move in law.steps)
        law = phases.Phases(law.starts, moves, (scale * rate for rate in law.exit_rates))
        table |= {
            rate: scale * table[rate] for rate in phases.rates_out(setting.arrival.laws[0]) if rate in table
        }
        self.arrival = replace(setting.arrival, laws=(law,))
        self.chain = SmallQueue(law, groups)
        self.known = {a: float(b) for a, b in table.items()} | self.arrival.known() | self.service.known()

    @property
    def orders(self) -> str:
        """The text (k, m, s), with a term in m and in s for each kind of server."""
        parts = ([self.arrival.size], [law.phases for law in self.service.laws], self.setting.counts)
        return f"({', '.join('+'.join(map(str, part)) for part in parts)})"


@lru_cache(maxsize=8)
def samples(s: Setting) -> list[Trial]:
    """Return small models with the same moves, or with all moves where sums run over matrices."""
    if len(s.counts) > 1:
        counts = s.counts if s.service.written_out else (2, 1)
        return [
            sample(s, tuple(min(n, 2 if g == 0 and len(counts) < 4 else 1) for g, n in enumerate(counts)))
        ]
    most = 3 if s.service.written_out and s.service.size < 4 else 2
    return [sample(s, (n,)) for n in ([min(s.servers, most)] if s.servers.is_Integer else [1, most])]


def sample(s: Setting, counts: tuple[Expr, ...]) -> Trial:
    """Return a small model with these numbers of servers."""
    dense = PhaseType([0.5, 0.3, 0.2], [[-3, 1, 0.5], [0.25, -2, 1], [0.5, 0.25, -1]])
    other = PhaseType([0.6, 0.4], [[-4, 1], [0.5, -1.5]])
    arrival, service = (
        side if side.written_out else replace(side, laws=(dense, other)[:kinds])
        for side, kinds in ((s.arrival, 1), (s.service, len(counts)))
    )
    return Trial(replace(s, arrival=arrival, service=service, counts=tuple(map(sympy.Integer, counts))))


def tried(cases: Sequence[Trial], trial: Callable[[Trial], Iterable[bool]], what: str) -> Evidence:
    """Run a trial on each small model, and say on which."""
    orders = " and ".join(t.orders for t in cases)
    where = f"{what}, with test rates at load {float(checks.LOAD)} for (k, m, s) = {orders}"
    return checks.tried(cases, trial, where)
