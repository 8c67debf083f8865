"""Raising the precision until a ball is narrow enough. Every ball on the way holds the true value."""

from __future__ import annotations

import math

import sympy
from flint import arb

from derive.errors import InputError, PrecisionError, TooLargeError
from derive.global_precision import working_bits
from derive.models.base import Model
from derive.processes.room import RoomProcess
from derive.text.quantities import LOSSES, Quantity
from derive.values import Expr
from numeric.certificates.matrices import NoRoot, Unproved, real
from numeric.certificates.methods import methods
from numeric.certificates.steady_state import Announce, ProvedState

MOST_EXTRA_BITS = 12_000
_PATIENCE = 3
"""After so many failures a method gets better hints, and after twice as many it gives way to the next.

A linear system that fails mostly needs more bits, so it counts once. A root that fails counts in full.
"""


class Certificate:
    """The proofs for one model that has numbers for its symbols. They share what they have in common.

    Args:
        model: The model.
        announce: Is told of each long step.
        extra_bits: How far past three times its first precision a search may go.

    Raises:
        UnsupportedError: If no method of proof fits the model.
    """

    def __init__(
        self, model: Model, announce: Announce = lambda _: None, extra_bits: int = MOST_EXTRA_BITS
    ) -> None:
        self.model, self._announce, self._extra_bits = model, announce, extra_bits
        self.method, *self._others = methods(model)
        self._state: ProvedState | None = None
        self.bits = self._failures = 0

    def ball(self, quantity: Quantity, digits: int) -> arb:
        """Return a ball that holds a quantity, with a radius below ``10**-digits`` times its size."""
        if quantity.owner or quantity.symbols:
            raise InputError(f"{quantity} must be a quantity of this model, with numbers as its arguments")
        needed = math.ceil(digits * math.log2(10)) + 2
        bits = self.bits if self.bits > needed else needed + self.method.spare_bits
        while True:
            try:
                with working_bits(bits):
                    found = self._value(quantity, bits)
                accuracy = found.rel_accuracy_bits() if found.is_finite() else 0
                if accuracy >= needed:
                    return found
                reason = f"it is only proved to lie in {found.str(5)}"
                if found.is_finite() and found.contains(0):
                    reason += ", and may be exactly 0"
            except Unproved as failure:
                accuracy, reason = 0, str(failure)
            bits += max(needed - accuracy + 32, bits // 4) if accuracy > 8 else bits
            if bits > 3 * (needed + self.method.spare_bits) + self._extra_bits:
                raise PrecisionError(f"{quantity} cannot be enclosed to the digits asked for: {reason}")

    def by_definition(self, quantity: Quantity) -> Expr | None:
        """Return a quantity that needs no steady state: the load, or the losses of an unlimited room."""
        if quantity.path == "load":
            return self.model.load
        if quantity.path not in LOSSES or isinstance(process := self.model.process(), RoomProcess):
            return None
        rate = getattr(process, "arrival_rate", None)
        return rate if rate is None or quantity.path == "throughput" else sympy.S.Zero

    def _value(self, quantity: Quantity, bits: int) -> arb:
        if (known := self.by_definition(quantity)) is not None:
            return real(known)
        if self._state is None or bits != self.bits:
            self._state, self.bits = self._proved(bits), bits
        return self._state.value(quantity)

    def _proved(self, bits: int) -> ProvedState:
        """Prove the steady state. A method that is too large, or keeps failing, gives way to the next."""

        def announce(step: str) -> None:
            self._announce(f"{step}, with {bits} bits")

        try:
            return self.method.prove(self._failures >= _PATIENCE, announce)
        except TooLargeError:
            if not self._others:
                raise
        except Unproved as failure:
            self._failures += _PATIENCE if isinstance(failure, NoRoot) else 1
            if not self._others or self._failures < 2 * _PATIENCE:
                raise
        first, (self.method, *self._others) = self.method, self._others
        try:
            return self._proved(bits)
        except TooLargeError:
            self.method = first
            return first.prove(True, announce)
