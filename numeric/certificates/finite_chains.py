"""The stationary law of a finite chain, in balls that stay narrow however long the chain is."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from flint import arb, arb_mat, ctx

from derive.processes.elimination import eliminate, elimination_order, envelope_work
from derive.processes.states import State
from numeric.certificates.matrices import Unproved, limit, total, within

MOST_PRODUCTS = 50_000_000

Transition: TypeAlias = tuple[State, State, arb]
"""A source, a target and a rate."""


def between(sources: Sequence[State], targets: Sequence[State], rates: arb_mat) -> Iterator[Transition]:
    """Yield the entries of a matrix as transitions."""
    for source, row in zip(sources, rates.tolist(), strict=True):
        yield from ((source, target, rate) for target, rate in zip(targets, row, strict=True))


def stationary(transitions: Iterable[Transition], root: State) -> dict[State, arb]:
    """Return the stationary law on the states that ``root`` leads to, which must all lead back to it.

    Balls would widen with every state that is eliminated, so a rate is replaced by its midpoint. By the
    Markov chain tree theorem, a factor exp(d) in one rate changes no ratio of probabilities by more than the
    factor exp(|d|). All these d are added up, and widen the result.
    """
    onward = defaultdict(list)
    for source, target, rate in transitions:
        if source != target and not rate.is_zero():
            onward[source].append((target, rate))
    states, places, listed = [root], {root: 0}, []
    for place, state in enumerate(states):
        for target, rate in onward[state]:
            if places.setdefault(target, len(states)) == len(states):
                states.append(target)
            listed.append((place, places[target], rate))
    ends = np.array([each[:2] for each in listed], int).reshape(-1, 2).T
    limit(
        int(envelope_work(len(states), *ends) / 100),
        "multiplications or more for a finite chain",
        MOST_PRODUCTS,
    )
    order, work = elimination_order(len(states), *ends)
    limit(int(work), "multiplications for a finite chain", MOST_PRODUCTS)
    changes, narrow = arb(0), ctx.prec // 2

    def midpoint(x: arb) -> arb:
        nonlocal changes
        if x.is_exact() or x.rel_accuracy_bits() < narrow or not x > 0:
            return x
        changes += x.rad() / x.lower()
        return x.mid()

    weights = eliminate(listed, [*filter(None, order), 0], arb(1), midpoint)
    if not (mass := total(weights)) > 0 or not mass.is_finite():
        raise Unproved("a state cannot be proved to lead back to the others")
    scale = within(2 * changes).exp() / mass
    return {state: weight * scale for state, weight in zip(states, weights, strict=True)}
