"""Constant service times D, for any number c of servers.

Let S be the sum of n c gaps. By Spitzer's identity, -log P(W = 0) is the sum over n of P(S < n D)/n, and E[W]
is that of E[max(n D - S, 0)]/n. By Chernoff's bound the terms fall like exp(-n rate), so the series serves
where that rate is large, which is where the formulas in the roots cancel.

The system is empty if the last sojourn was shorter than the present gap. That chance needs the sojourn's
transform at -T only, where the denominator of the gaps' transform vanishes and leaves a polynomial.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from flint import arb
from scipy import special

from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise
from numeric.separation.general_service.measures import gaps as phases
from numeric.separation.general_service.measures.base import Waits

_MOST_EVENTS = 20_000


def _log_poisson(A: Arithmetic, n: Array, share: Array) -> Array:
    """Return the log of the Poisson probability of n >= 1 at the mean ``share * n``, to n roundings."""
    if A.hardware:  # Stirling's series spares the difference of two terms of the size n log n
        x = 1 / (n * n)
        series = np.log(2 * np.pi * n) / 2 + (1 / 12 - x * (1 / 360 - x * (1 / 1260 - x / 1680))) / n
        rest = np.where(n < 30, special.gammaln(n + 1) - n * np.log(n) + n, series)
    else:
        rest = np.frompyfunc(lambda j: arb(j + 1).lgamma() - j * arb(j).log() + j, 1, 1)(n)
    return np.asarray(n * (A.log(share) + 1 - share) - rest)


class ErlangConstantWaits(Waits):
    """E_k/D/c in any arithmetic. It depends on the load and on m = k c, the stages in c gaps."""

    @cached_property
    def _stages(self) -> int:
        return int(self.process.arrival.phases) * self.servers

    def _sum(self, terms: Array) -> Array:
        """Sum over all roots but z = 1, given the terms of those in the upper half-plane."""
        doubled = np.where(2 * np.arange(1, terms.shape[-1] + 1) < self._stages, 2, 1)
        terms = self.A.real(terms) * self.A.integers(doubled)
        return self.shaken(terms.sum(-1, keepdims=True), self.A.abs(terms[0]).sum(-1, keepdims=True))

    @cached_property
    def _logs(self) -> Array:
        """The logarithms of the roots z = w exp(load (z - 1)), where w**m = 1."""
        A, m, load = self.A, self._stages, self.load
        turns = 2 * A.i * A.pi * A.integers(np.arange(1, m // 2 + 1)) / m
        rough, angles = FLOAT.convert(load[0]), FLOAT.convert(turns)
        log = A.convert(angles - rough - special.lambertw(-rough * np.exp(angles - rough)))
        for _ in range(1 if A.hardware else math.ceil(math.log2(A.bits / 20))):
            gap = A.expm1(log)
            log = A.midpoint(log - (log - turns - load[0] * gap) / (1 - load[0] * (1 + gap)))
        gap = A.expm1(log)
        step = self.shaken(log - turns - load * gap, 2 * A.abs(log) + A.abs(gap)) / (1 - load * (1 + gap))
        return self.shaken(log - step, A.abs(log) + A.abs(step[0] ** 2 / (1 - load[0] * (1 + gap))) / A.eps)

    @cached_property
    def _gaps(self) -> Array:
        return self.rounded(-self.A.expm1(self._logs))

    @property
    def roots(self) -> Array:
        upper = self._gaps * (self.load * int(self.process.arrival.phases))
        return np.concatenate([upper, upper[..., : (self._stages - 1) // 2].conj()], -1)

    @cached_property
    def _measures(self) -> tuple[Array, Array]:
        """log P(W = 0), and E[W] times the rate of a stage."""
        A, m, load = self.A, self._stages, self.load
        rate = m * FLOAT.convert(load[0, :, 0] - 1 - A.log(load[0, :, 0]))
        light = rate > (2 if A.hardware else A.bits / 8)
        if light.all():
            return self._from_series(load, rate)
        idle, gaps = m * (1 - load), self._gaps
        first, rest = A.log(idle), m * (1 + load) / 2
        log_atom = self.shaken(first, A.abs(first[0]) + 1) - self._sum(A.log(A.abs(gaps)))
        mean = self._sum(1 / gaps) + m / (2 * idle) - self.rounded(rest)
        if light.any():
            log_atom[:, light], mean[:, light] = self._from_series(load[:, light], rate[light])
        return log_atom, mean

    def _from_series(self, load: Array, rate: Array) -> tuple[Array, Array]:
        """Term n is a sum over the Poisson count of stages from n m on, which falls by less than the load."""
        A, m = self.A, self._stages
        nats = A.bits * math.log(2) + 4 + math.log(m) / 2
        counts = np.ceil((nats - FLOAT.convert(A.log(load[0, :, 0]))) / rate).astype(int)
        points, firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        n = np.arange(len(points)) - firsts[points] + 1
        share, least, highest = load[0, points], A.integers(n * m)[:, None], float(load[0].max())
        length = min(
            nats / -math.log(max(highest, 1e-300)), 2 * nats + math.sqrt(2 * nats * m * counts.max())
        )
        further = A.integers(np.arange(1, math.ceil(1.15 * length) + 3))
        ratios, logs = np.cumprod(share * least / (least + further), -1), _log_poisson(A, least, share)
        terms = np.stack([-1 - ratios.sum(-1), ratios @ further], -1) * A.exp(logs) / A.integers(n)[:, None]
        found = np.add.reduceat(terms, firsts)
        # The logarithms of the sums grow with that of the load by less than this.
        slope = m * (1 - load[0]) + 2 / (1 - load[0]) + 2
        shift = (load / load[0] - 1) * slope if A.hardware else 0 * load
        found = self.rounded(found * (1 + shift), slope + A.abs(logs[firsts]) + min(m, 50))
        return found[..., :1], found[..., 1:]

    @property
    def prob_wait(self) -> Array:
        return -self.A.expm1(self._measures[0])

    @property
    def mean_wait(self) -> Array:
        return self._measures[1] / (self.load * int(self.process.arrival.phases))

    @property
    def prob_empty(self) -> Array:
        """Newton's identities give the chances that 0, ..., k - 1 stages of a gap end within a sojourn."""
        if self.servers == 1:
            return super().prob_empty
        A, k = self.A, int(self.process.arrival.phases)
        log = self._measures[0] - self.load * self._sum(self._gaps)
        sums = [1 + self._sum(A.exp(-n * self._logs)) for n in range(1, k)]
        shares = [0 * log + 1]
        for n in range(1, k):
            terms = np.concatenate(sums[:n], -1) * np.concatenate(shares[::-1], -1)
            shares.append(
                self.shaken(-terms.sum(-1, keepdims=True), A.abs(terms[0]).sum(-1, keepdims=True)) / n
            )
        total = (np.concatenate(shares, -1) * A.integers(np.arange(k, 0, -1))).sum(-1, keepdims=True)
        # A denormal factor has lost digits, which a large sum would bring back into range.
        return A.within_range(A.exp(self.shaken(log, A.abs(log[0])))) * total / k


class PhaseConstantWaits(Waits):
    """PH/D/c in float64. The roots for each c-th root of unity are found apart from the others."""

    @cached_property
    def _gaps(self) -> phases.PhaseGaps:
        return phases.PhaseGaps(self)

    @cached_property
    def roots(self) -> Array:
        gaps, turns = self._gaps, np.exp(2j * np.pi * np.fft.fftfreq(self.servers))
        each = np.repeat(turns, gaps.size)[1:]

        def transform(s: Array) -> tuple[Array, Array]:
            value = each * np.exp(-s)
            return value, -value

        s = phases.searched(gaps, gaps.guesses(turns, np.zeros(1)), transform, 1e-6)
        value, slope = transform(phases.flat(s))
        value = self.rounded(value, 1 + np.abs(np.angle(each)) + np.abs(phases.flat(s)))
        return phases.perturbed_roots(self, gaps, s, value, slope)

    @cached_property
    def _measures(self) -> Array:
        """log P(W = 0) and E[W], along the last axis."""
        found = np.concatenate(phases.from_roots(self, self._gaps, self.roots, np.zeros(1)), -1)
        for point in np.flatnonzero(found[0, :, 0] > -0.02):
            if series := self._from_series(*(part[0, point] for part in self._gaps.parts)):
                error = np.broadcast_to(self.error, (found.shape[1], 1))[point] / FLOAT.eps
                found[:, point] = self.rounded(series[0][None], series[1] * error)[:, 0]
        return found

    def _from_series(self, start: Array, moves: Array, exits: Array) -> tuple[Array, Array] | None:
        """Return both sums and their errors in roundings, from the law of the uniformized events in a gap."""
        c, size, rate = self.servers, len(start), -1.05 * moves.min()
        x = np.geomspace(1e-3, 2 * size + 2, 40)[:, None]
        bounds = c * (
            np.log(FLOAT.solve(x[..., None] * np.eye(size) - moves, exits[:, None])[..., 0] @ start) + x[:, 0]
        )
        if not (decay := -bounds.min()) > 0.5:
            return None
        terms = math.ceil(45 / decay)
        mean = terms * c * rate
        if (length := math.ceil(mean + 10 * math.sqrt(mean) + terms * c * size + 30)) > _MOST_EVENTS:
            return None
        rows, steps = start[None], np.eye(size) + moves / rate
        while len(rows) < length:
            rows, steps = np.concatenate([rows, rows @ steps]), steps @ steps
        power, gaps = np.append(0, rows[: length - 1] @ exits / rate), np.ones(1)
        for bit in bin(c)[2:]:
            gaps = np.convolve(gaps, gaps)[:length]
            gaps = np.convolve(gaps, power)[:length] if bit == "1" else gaps
        found, events, counts = np.zeros(2), np.ones(1), np.arange(1.0, length)
        for n in range(1, terms + 1):
            events = np.convolve(events, gaps)[:length]
            ended, chances = np.cumsum(events), np.exp(_log_poisson(FLOAT, counts, n * c * rate / counts))
            found += np.array([-chances @ ended[1:], chances @ np.cumsum(ended)[:-1] / rate]) / n
            if n == 1:
                typical = (chances * ended[1:]) @ counts / -found[0]
        left_out = (
            math.exp(-decay * (terms + 1)) / -math.expm1(-decay) * np.array([1, 1 / x[bounds.argmin(), 0]])
        )
        return found, 4 * typical - 2 * np.log(np.abs(found)) + 10 + left_out / np.abs(found) / FLOAT.eps

    @property
    def prob_wait(self) -> Array:
        return -np.expm1(self._measures[..., :1])

    @property
    def mean_wait(self) -> Array:
        return self._measures[..., 1:]

    @property
    def prob_empty(self) -> Array:
        """The polynomial has the roots, and is divided by the numerator of the gaps' transform c times."""
        (start, moves, exits), size, roots = self._gaps.parts, self._gaps.size, self.roots
        if not np.isfinite(roots).any():
            raise Imprecise("the roots were not found in floats")
        roots = np.concatenate([0 * roots[..., :1], roots], -1).reshape(*roots.shape[:2], -1, size)
        ones = -phases.eigenvalues(moves + exits[..., None] * start[..., None, :])
        shifts = np.concatenate([ones[..., None, :], roots], -2)[..., None, None] * np.eye(size)
        products = np.eye(size)
        for j in range(size):
            products = products @ (moves[..., None, :, :] + shifts[..., j, :, :])
        factors = products[..., 1:, :, :] @ phases.inverse(-products[..., :1, :, :])
        row = start[..., None, :] + 0j
        for w in range(self.servers):
            row = self.rounded((row @ factors[..., w, :, :])[..., 0, :], size)[..., None, :]
        terms = row[..., 0, :] * self._gaps.times.sum(-1)
        total = self.shaken(terms.real.sum(-1, keepdims=True), np.abs(terms[0]).sum(-1, keepdims=True))
        return -self.load * np.exp(self._measures[..., :1]) * total
