"""The equations that tie the level's ratio w to the components' eigenvalues."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Operand


class Coupling(ABC):
    """The equation f(w, x) = 0, with x minus the sum of the eigenvalues that a product form uses."""

    order: int = 1
    """K, the number of roots for each multiset."""

    vanishing: int = 0
    """How many of the roots are at w = 0. They are no product forms, and are left out."""

    scale: Operand = 1
    """The size of f."""

    split_bits: int = 0
    """If the equation was moved to split roots that collide, minus the binary logarithm of that move."""

    @abstractmethod
    def residual(self, A: Arithmetic, w: Array, x: Array) -> tuple[Array, Operand, Operand]:
        """Return f and its derivatives in w and in x."""

    def split(self, bits: int) -> Coupling:
        """Return the equation moved by ``2**-bits`` to split roots that collide, or else itself."""
        return self

    def in_floats(self) -> Coupling | None:
        """Return the same equation for float64, if it has one."""
        return None


@dataclass
class Balance(Coupling):
    """The eigenvalues of all components sum to zero. ``order`` is the largest jump up."""

    order: int
    scale: Array
    vanishing: int = 0

    def residual(self, A: Arithmetic, w: Array, x: Array) -> tuple[Array, Operand, Operand]:
        lower = w ** (self.order - 1)
        return lower * w * x, self.order * lower * x, lower * w

    def in_floats(self) -> Balance:
        return replace(self, scale=FLOAT.convert(self.scale))


class Renewal(Coupling):
    """Renewal arrivals, the component whose equation is w = A*(x)."""

    @abstractmethod
    def log_transform(self, A: Arithmetic, x: Array) -> tuple[Array, Array]:
        """Return log A*(x), to full relative accuracy near x = 0, and its derivative.

        Any branch will do that is real for real x; an analytic one saves following paths.
        """

    def residual(self, A: Arithmetic, w: Array, x: Array) -> tuple[Array, Operand, Operand]:
        log_w, slope = self.log_transform(A, x)
        transform = A.exp(log_w)
        return w - transform, 1, -transform * slope

    def split(self, bits: int) -> Renewal:
        return Splitting(self, bits)

    def in_floats(self) -> Renewal | None:
        """Arrivals that hold numbers of one arithmetic override this."""
        return self


class Batches(Coupling):
    """Renewal arrivals of batches, with the equation A*(x) B(1/w) = 1.

    ``chances`` are those of 1, ..., K jobs, and B is their generating function.
    """

    def __init__(self, gaps: Renewal, chances: Array) -> None:
        self._gaps, self._chances, self.order = gaps, chances, len(chances)
        self.split_bits = gaps.split_bits

    def residual(self, A: Arithmetic, w: Array, x: Array) -> tuple[Array, Operand, Operand]:
        less_transform, _, less_slope = self._gaps.residual(A, 0 * w, x)
        sizes, slope = 0 * w, 0 * w
        for chance in self._chances:  # Horner's rule for w**K B(1/w) and its derivative
            sizes, slope = sizes * w + chance, slope * w + sizes
        lower = w ** (self.order - 1)
        f, f_w = lower * w + less_transform * sizes, self.order * lower + less_transform * slope
        return f, f_w, less_slope * sizes

    def split(self, bits: int) -> Batches:
        return Batches(self._gaps.split(bits), self._chances)

    def in_floats(self) -> Batches | None:
        gaps = self._gaps.in_floats()
        return None if gaps is None else Batches(gaps, FLOAT.convert(self._chances))


class Splitting(Renewal):
    """Arrivals whose transform is moved by ``2**-bits``, which splits roots that collide.

    A Jordan chain is the limit of the product forms that meet in it, and all else is smooth in the
    transform. So the solution moves by as little, while the weights grow and cancel.
    """

    def __init__(self, arrivals: Renewal, bits: int) -> None:
        self._arrivals, self.split_bits = arrivals, bits

    def log_transform(self, A: Arithmetic, x: Array) -> tuple[Array, Array]:
        log_w, slope = self._arrivals.log_transform(A, x)
        factor = 1 + A.ratio(1, 2**self.split_bits)
        return log_w * factor, slope * factor

    def in_floats(self) -> None:
        """Floats cannot hold the split."""
