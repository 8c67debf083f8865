"""The trees of compensation terms (Sections 3 and 6), one for each starting value.

Folding the gap n modulo 2r turns the walk into the one with jockeying. So the terms of one node, folded,
must vanish, or at a root be that walk's solution. This solves the system of Lemma 3.3 outright, even
where it is singular.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from numeric.compensation.walk import Starts, Walk
from numeric.precision.arithmetic import Array

_BLOCK = 1 << 22
"""The most entries in the tables of terms by m and by n."""

NO_STRIP = np.zeros((), int)
"""The strip of terms that vanish for n < r, or that are not yet compensated there."""


class Terms(NamedTuple):
    """Terms alpha**m * weight * beta**(n - r) for n >= r, and alpha**m * strip[n] for n < r."""

    log_alpha: Array
    beta: Array
    weight: Array
    strip: Array


def jockeying_terms(walk: Walk, starts: Starts) -> Terms:
    """Return the solutions (5.7) of the walk with jockeying, with f_0 = 1. They end at n = r."""
    A = walk.arithmetic
    waves = walk.kernels.standing_wave(A, walk.lam, A.exp(starts.log_partner), A.exp(starts.log_z))
    f = np.stack(np.broadcast_arrays(*waves), -1)
    log_alpha = A.midpoint(starts.log_z + starts.log_partner)
    return Terms(log_alpha, 0 * f[..., 0], f[..., -1], f[..., :-1])


def _folded(walk: Walk, alpha: Array, y: Array) -> Array:
    return np.stack(walk.kernels.folded(walk.arithmetic, walk.lam, alpha, y), -1)


def small_terms(walk: Walk, target: Terms) -> Terms:
    """Return the terms with the small root beta that fold onto ``target``, on the states n <= r."""
    A = walk.arithmetic
    alpha = A.exp(target.log_alpha)
    y = walk.small_ratio(alpha)
    folded = _folded(walk, alpha, y)
    weight = A.midpoint(target.weight / folded[..., -1])
    strip = target.strip - weight[..., None] * folded[..., :-1]
    return Terms(target.log_alpha, A.midpoint(y * alpha), weight, A.midpoint(strip))


def vertical_terms(walk: Walk, parents: Terms) -> Terms:
    """Return the r terms that Lemma 3.2 adds for each parent, in the parents' order, with no strip yet."""
    A, V = walk.arithmetic, walk.kernels.vertical_weight
    beta = parents.beta[..., None]
    log_z = walk.children(parents.beta)
    own = V(A, walk.lam, parents.beta, A.exp(parents.log_alpha) / parents.beta)[0]
    weight = (parents.weight / own)[..., None] * V(A, walk.lam[..., None], beta, A.exp(log_z))[0]
    log_alpha, beta, weight = (
        A.midpoint(x).reshape(*beta.shape[:-2], -1) for x in (log_z + A.log(beta), beta + 0 * log_z, weight)
    )
    return Terms(log_alpha, beta, weight, NO_STRIP)


def next_level(walk: Walk, parents: Terms) -> tuple[Terms, Terms]:
    """Return the children's terms with their parents' beta, and those with their own (Lemma 3.3)."""
    A = walk.arithmetic
    inherited = vertical_terms(walk, parents)
    alpha = A.exp(inherited.log_alpha)
    folded = inherited.weight[..., None] * _folded(walk, alpha, inherited.beta / alpha)
    inherited = inherited._replace(strip=A.midpoint(-folded[..., :-1]))
    return inherited, small_terms(walk, inherited._replace(weight=-folded[..., -1], strip=NO_STRIP))


def grow(walk: Walk, roots: Terms, depth: int) -> list[Terms]:
    """Return the roots' terms, and then the two sets of ``next_level`` for each level below them."""
    term_sets = [roots]
    for _ in range(depth):
        term_sets += next_level(walk, term_sets[-1])
    return term_sets


@dataclass
class Series:
    """The sums x(m, n) of (6.2) and (6.3), cut off after some levels. Terms lie on the last axis, by tree.

    For m < ``closed_below``, the last level's terms stand for the whole sums of Lemma 3.2. That keeps the
    relative error small next to the vertical boundary, however large n is.
    """

    walk: Walk
    term_sets: Sequence[Terms]
    closed_below: int

    def _joined(self, parts: Sequence[Array]) -> Array:
        """Put the entries of all sets of terms on one axis, tree after tree."""
        *copies, trees = self.term_sets[0].beta.shape
        rest = parts[0].shape[len(copies) + 1 :]
        by_tree = [part.reshape(*copies, trees, -1, *rest) for part in parts]
        return np.concatenate(by_tree, len(copies) + 1).reshape(*copies, -1, *rest)

    @cached_property
    def terms(self) -> Terms:
        """All the terms."""
        return Terms(*map(self._joined, zip(*self.term_sets, strict=True)))

    @cached_property
    def _closure(self) -> Array:
        """The factor on alpha**m that makes a leaf stand for its whole sum, for m up to ``closed_below``."""
        walk, A, leaves = self.walk, self.walk.arithmetic, self.term_sets[-1]
        alpha = A.exp(leaves.log_alpha)
        first, near, far = walk.kernels.vertical_recursion(A, walk.lam, alpha, leaves.beta / alpha)
        u = [1 + 0 * first, first]
        for m in range(1, self.closed_below):
            u.append(A.midpoint(near * u[m] + far * u[m - walk.r] if m >= walk.r else near * u[m]))
        # The other roots have died out by the last m, to within what the series leaves out anyway.
        closed = np.stack(u, -1) / u[-1][..., None]
        plain = [np.full((*terms.beta.shape, len(u)), A.ratio(1)) for terms in self.term_sets[:-1]]
        return self._joined([*plain, closed])

    def down(self, m: Array) -> Array:
        """Return the terms' factors for each m, in rising order, on a new last axis."""
        powers = self.walk.powers(self.terms.log_alpha, m)
        if not self.closed_below:
            return powers
        return powers * self._closure[..., np.minimum(m, self.closed_below).astype(int)]

    def beta_powers(self, exponents: Array) -> Array:
        """Return rising powers of each term's beta, on a new last axis. With jockeying, beta is zero."""
        if self.walk.process.jockeying:
            return self.walk.arithmetic.integers((exponents == 0).astype(int))
        return self.walk.powers(self.walk.arithmetic.log(self.terms.beta), exponents)

    def across(self, n: Array) -> Array:
        """Return the terms' factors for each n, in rising order, on a new last axis."""
        r, terms = self.walk.r, self.terms
        powers = self.beta_powers(n[n >= r] - r)
        return np.concatenate([terms.strip[..., n[n < r].astype(int)], terms.weight[..., None] * powers], -1)

    def for_terms(self, coefficients: Array) -> Array:
        """Repeat each tree's coefficient for its terms."""
        return coefficients.repeat(self.terms.beta.shape[-1] // coefficients.shape[-1], -1)

    def by_tree(self, m: Array, n: Array) -> Array:
        """Return each tree's sum in the states (m, n), which lie on the last axis."""
        (ms, m_places), (ns, n_places) = np.unique(m, return_inverse=True), np.unique(n, return_inverse=True)
        down, across, trees = self.down(ms), self.across(ns), self.term_sets[0].beta.shape
        blocks = np.array_split(np.arange(len(m)), 1 + len(m) * self.terms.beta.size // _BLOCK)
        products = (down[..., m_places[some]] * across[..., n_places[some]] for some in blocks)
        return np.concatenate([block.reshape(*trees, -1, block.shape[-1]).sum(-2) for block in products], -1)

    def combined(self, coefficients: Array, m: Array, n: Array) -> Array:
        """Return the real part of a combination of the trees' sums, by products of matrices."""
        A = self.walk.arithmetic
        (ms, m_places), (ns, n_places) = np.unique(m, return_inverse=True), np.unique(n, return_inverse=True)
        scattered = len(ms) * len(ns) > 32 * len(m)
        if len(m) > 1 and (scattered or (len(ms) + len(ns)) * self.terms.beta.size > _BLOCK):
            found = A.zeros((*coefficients.shape[:-1], len(m)))
            for half in np.array_split(np.argsort(m_places if len(ms) > len(ns) else n_places), 2):
                found[..., half] = self.combined(coefficients, m[half], n[half])
            return found
        down = self.for_terms(coefficients)[..., None] * self.down(ms)
        return A.real(A.matmul(down.swapaxes(-1, -2), self.across(ns))[..., m_places, n_places])
