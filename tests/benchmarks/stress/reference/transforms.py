"""The Laplace transforms of the general laws, at complex numbers and at matrices."""

import math

from flint import acb, acb_mat, arb, ctx

from tests.benchmarks.stress.reference.matrices import Unconverged, inverse, largest


def _lognormal_nodes(scv, nats):
    """Yield (gap, weight) of the trapezoidal rule in the gap's logarithm."""
    sigma = arb(1 + scv).log().sqrt()
    step = min(5 / (nats * float(sigma)), 4 / math.sqrt(nats))
    last = math.ceil((math.sqrt(2 * nats) + float(sigma)) / step)
    for j in range(-last, last + 1):
        z = j * arb(step)
        yield (sigma * z - sigma**2 / 2).exp(), (-(z**2) / 2).exp()


def _weibull_nodes(shape, nats):
    """The gap is a power of an exponential variable y; the rule is in v, with log y = v - exp(-v - 8)."""
    scale, step = 1 / arb(1 + 1 / shape).gamma(), min(5 * float(shape), 8) / nats
    for j in range(-math.ceil((8 + math.log(nats)) / step), math.ceil(math.log(2 * nats) / step)):
        v = j * arb(step)
        log_y = v - (-v - 8).exp()
        yield scale * (log_y / shape).exp(), (log_y - log_y.exp()).exp() * (1 + (-v - 8).exp())


class Transform:
    """The transform of ``gaps``. A quadrature rule gets finer with the precision at which it is made."""

    def __init__(self, gaps):
        self.gaps, self.bits, nats = gaps, ctx.prec, ctx.prec * 0.4
        match gaps.name:
            case "Deterministic":
                nodes = [(1, 1)]
            case "Empirical":
                nodes = [(gap, 1) for gap in gaps.shape]
            case "Lognormal":
                nodes = list(_lognormal_nodes(gaps.shape, nats))
            case "Weibull":
                nodes = list(_weibull_nodes(gaps.shape, nats))
            case _:
                nodes = []
        total = sum(weight for _, weight in nodes)
        self.nodes = [(arb(gap).mid(), (arb(weight) / total).mid()) for gap, weight in nodes]

    def _closed_form(self, z):
        a = arb(self.gaps.shape)
        match self.gaps.name:
            case "Gamma":
                value = (1 + z / a) ** -a
                return value, -value / (1 + z / a)
            case "Uniform":
                low, high = (-a * z).exp(), ((a - 2) * z).exp()
                value = (low - high) / ((2 - 2 * a) * z)
                return value, (((2 - a) * high - a * low) / (2 - 2 * a) - value) / z
            case "Lomax":
                value = a * ((a - 1) * z).exp() * ((a - 1) * z).expint(a + 1)
                return value, (a - 1) * value - a * (1 - value) / z
            case "InverseGaussian":
                root = (1 + 2 * z / a).sqrt()
                value = (a * (1 - root)).exp()
                return value, -value / root
        raise ValueError(self.gaps.name)

    def _of_unit_mean(self, z):
        if self.nodes:
            value = slope = acb(0)
            for gap, weight in self.nodes:
                term = weight * (-z * gap).exp()
                value, slope = value + term, slope - gap * term
            return value, slope
        bits = ctx.prec
        for factor in (1, 2, 4, 8):
            with ctx.workprec(factor * bits + 32):
                value, slope = self._closed_form(z)
            if min(value.rel_accuracy_bits(), slope.rel_accuracy_bits()) >= bits:
                return value, slope
        raise Unconverged

    def at(self, x):
        """Return E exp(x A) for a gap A, and its derivative in x."""
        value, slope = self._of_unit_mean((-x * arb(self.gaps.mean)).mid())
        return value.mid(), (-slope * arb(self.gaps.mean)).mid()

    def diagonalised(self, M):
        """Return the eigenvalues of M, its eigenvectors V, their inverse, and the bits to use them at.

        The diagonal is moved by one rounding to part equal eigenvalues, and more bits make up for that.
        """
        extra = 96
        while extra < 40 * self.bits:
            with ctx.workprec(self.bits + extra):
                moved = acb_mat(M)
                for j in range(M.nrows()):
                    moved[j, j] *= 1 + arb(j + 2).sqrt() * arb(2) ** -self.bits
                values, V = moved.mid().eig(right=True, algorithm="approx")
                try:
                    W = inverse(V)
                    lost = float((largest(V) * largest(W)).log()) / math.log(2)
                except ZeroDivisionError:
                    lost = extra
                if 2 * lost + 64 <= extra:
                    return [value.mid() for value in values], V.mid(), W, ctx.prec
            extra = max(2 * extra, int(2 * lost) + 96)
        raise Unconverged

    def of_matrix(self, M):
        """Return E exp(M A)."""
        values, V, W, bits = self.diagonalised(M)
        with ctx.workprec(bits):
            return (V * diagonal([self.at(x)[0] for x in values]) * W).real.mid()


def diagonal(entries):
    return acb_mat([[x if i == j else 0 for j in range(len(entries))] for i, x in enumerate(entries)])
