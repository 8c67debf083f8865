"""A small process of the same shape as the model, whose solutions come from plain linear algebra."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import sympy
from scipy.sparse.linalg import expm_multiply

from derive.papers import checks
from derive.papers.structured.setting import Setting
from derive.processes.components import Chain, Move
from derive.processes.groups import Group, apart_from_arrivals, flow, serves
from derive.processes.levels import LevelProcess
from derive.processes.states import changed
from derive.steps import Evidence

_LARGEST = 700
_BATCHES = (Chain(1, (Move(0, 0, 1, 1), Move(0, 0, 1, 2))), sympy.S.One)
_TWO_STATES = Chain(2, (Move(0, 1, 1), Move(1, 0, 1, -1), Move(0, 0, 1, -2), Move(1, 1, 1, -1)))
_THREE_STATES = Chain(3, (Move(0, 1, 1), Move(1, 2, 1), Move(1, 0, 1, -1), Move(2, 0, 1, -1)))


def _stand_in(setting: Setting) -> list[Group]:
    """Return what is tried in the place of undefined generating functions, or of a very large process."""
    return [(_TWO_STATES if setting.two_states else _THREE_STATES, sympy.Integer(3)), _BATCHES]


def _small(groups: Sequence[Group]) -> list[Group]:
    """Keep two groups that serve and two that do not, with at most 3 components each and new rates."""
    rng, small = np.random.default_rng(1), []
    servers, others = ([group for group in groups if serves(group[0]) == kind] for kind in (True, False))
    for chain, count in servers[:2] + sorted(others, key=lambda group: not group[0].reach)[:2]:
        moves = tuple(
            move._replace(rate=sympy.Rational(int(rng.integers(64, 256)), 64)) for move in chain.moves
        )
        most = 3 if chain.size < 3 else 2 if chain.size < 5 else 1
        small.append((Chain(chain.size, moves), min(count, most) if count.is_Integer else most))
    return [(chain, sympy.Integer(count)) for chain, count in small]


class Trial:
    """The product forms ``roots[j]**n * vectors[j]`` of a small process, on aggregated states."""

    def __init__(self, groups: list[Group], two_states: bool) -> None:
        self.groups = groups
        self.setting = Setting(None, groups)
        self.setting.two_states &= two_states

    @cached_property
    def blocks(self) -> dict[int, Any]:
        """The rates of the jumps by k, Lambda_k, without the diagonal of Lambda_0."""
        shape = LevelProcess(self.groups)
        places = {configuration: i for i, configuration in enumerate(shape.configurations)}
        blocks = {k: np.zeros((len(places),) * 2) for k in range(-shape.depth, shape.reach + 1)}
        for configuration, i in places.items():
            for group, move, rate in shape.enabled(configuration):
                blocks[move.jump][i, places[changed(configuration, group, move.source, move.target)]] += (
                    float(rate)
                )
        return blocks

    @cached_property
    def forms(self) -> tuple[Any, Any]:
        """The roots and the vectors, from the eigenvalues of a companion pencil."""
        leaving = np.diag(np.sum(list(self.blocks.values()), (0, 2)))
        *lower, highest = (self.blocks[k] - (k == 0) * leaving for k in sorted(self.blocks, reverse=True))
        m, size = len(leaving), len(leaving) * len(lower)
        shift = np.concatenate([np.eye(size)[:, m:], -np.concatenate(lower)], 1)
        roots, rows = scipy.linalg.eig(shift.T, scipy.linalg.block_diag(np.eye(size - m), highest).T)
        # The largest are the best conditioned.
        inside = [j for j in np.argsort(-np.abs(roots)) if 0.02 < abs(roots[j]) < 1 - 1e-6][:3]
        return roots[inside], rows[:m, inside].T

    def survival(self, start: Callable[[Any, Any], Any], t: float) -> Any:
        """Return F(t) for each form, where ``start(root, vector)`` is level 0 of a row that starts.

        F_n(t) is from the backward equations (6.5), on as many levels as can be crossed by then.
        """
        down = {-k: block for k, block in self.blocks.items() if k <= 0}
        leaving = np.sum(list(down.values()), (0, 2))
        levels = max(down) * math.ceil(40 + 3 * t * leaving.max())
        generator = sum(scipy.sparse.kron(scipy.sparse.eye(levels, k=-d), block) for d, block in down.items())
        generator -= scipy.sparse.diags(np.tile(leaving, levels))
        alive = expm_multiply(t * generator.tocsr(), np.ones(generator.shape[0])).reshape(levels, -1)
        found = []
        for root, vector in zip(*self.forms, strict=True):
            row = start(root, vector)
            found.append(root ** np.arange(levels) @ alive @ row + root**levels / (1 - root) * row.sum())
        return np.array(found)


def _slower(chain: Chain) -> Chain:
    return Chain(chain.size, tuple(m._replace(rate=m.rate * 3 / 4) if m.jump > 0 else m for m in chain.moves))


def _trial(groups: list[Group], two_states: bool) -> Trial:
    for _ in range(20):  # slow the jumps up, if that makes the process ergodic with room to spare
        if flow(groups, 1) < checks.LOAD * flow(groups, -1):
            break
        groups = [(_slower(chain), count) for chain, count in groups]
    return Trial(groups, two_states)


def _like(setting: Setting) -> Trial | None:
    """Return a trial with the moves of the setting, unless it is large or has no root that can be trusted."""
    groups = _small(_stand_in(setting) if setting.undefined else apart_from_arrivals(setting.groups))
    jumps = [move.jump for chain, _ in groups for move in chain.moves]
    if LevelProcess(groups).width * (max(jumps) - min(jumps)) > _LARGEST:
        return None
    trial = _trial(groups, setting.two_states)
    return trial if len(trial.forms[0]) else None


def tried(setting: Setting, outcomes: Callable[[Trial], Iterable[bool]], what: str) -> Evidence:
    """Check a statement as it is derived for a small process."""
    like = _like(setting)
    trial = like or _trial(_small(_stand_in(setting)), setting.two_states)
    size = sum(count for chain, count in trial.groups if chain.size > 1)
    moves = "moves of the same kind" if like else "other moves than this model's"
    where = f"on a process with {moves}, other rates and {size} components with several states"
    return checks.tried([trial], outcomes, f"{what}, {where}")
