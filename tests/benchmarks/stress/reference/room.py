"""A queue with a finite room, from the cross-check's chain. That shares no method with the solver."""

from dataclasses import dataclass

import mpmath
import sympy
from flint import arb, ctx, fmpq

from derive import parse
from numeric.crosscheck.room.chain import RoomChain, RoomTransitions
from numeric.crosscheck.subject import Undecided
from tests.benchmarks.stress import models
from tests.benchmarks.stress.reference.matrices import Unconverged


@dataclass(frozen=True)
class Room:
    queue: models.Queue
    capacity: int

    def text(self, speed=""):
        return f"{self.queue.text(speed)[:-1]}, capacity={self.capacity})"


class _InFlint:
    """Gives the members of an object with python-flint's precision, arguments and results."""

    def __init__(self, owner):
        self._owner = owner

    def __getattr__(self, name):
        return self._result(lambda: getattr(self._owner, name))

    def __call__(self, *arguments):
        exact = [sympy.Rational(int(x.p), int(x.q)) if isinstance(x, fmpq) else x for x in arguments]
        return self._result(lambda: self._owner(*exact))

    @staticmethod
    def _result(find):
        with mpmath.workprec(ctx.prec):
            try:
                found = find()
            except Undecided:
                raise Unconverged from None
            return arb(found) if isinstance(found, arb | int | mpmath.mpf) else _InFlint(found)


def room_chain(model):
    queue = parse(model.text())
    with mpmath.workprec(ctx.prec):
        return _InFlint(RoomChain(RoomTransitions(queue), bool(queue.load > 1), precise=True))
