"""The letters of the derivation for one model."""

from __future__ import annotations

from derive.models.base import Model
from derive.papers.letters import Letters
from derive.processes.room import RoomProcess


class Setting:
    """A model with the letters that both derivations use."""

    def __init__(self, model: Model, process: RoomProcess) -> None:
        self.model, self.process, self.queue = model, process, process.unlimited
        self.letters = letters = Letters(model.symbols)
        own = {"K": process.capacity, "c": self.queue.servers, "rho": model.load}
        own |= {"lambda": process.arrival_rate, "mu": 1 / self.queue.services[0][0].mean}
        for name, value in own.items():
            letters.adopt(value, name)
        self.K, self.c = (letters.symbol(name, integer=True, positive=True) for name in "Kc")
        self.rho, self.rate = (letters.symbol(name, positive=True) for name in ("rho", "lambda"))
        self.n = letters.symbol("n", integer=True, nonnegative=True)
        self.p = letters.indexed("p")
        self.loss, self.queue_length, self.wait = map(letters.symbol, ("B", "L_q", "W_q"))

    @property
    def void(self) -> int | None:
        """Which of a pair of equations, for n below c and from c on, the other makes needless in M/M/c/K."""
        servers = self.queue.servers
        return 1 if self.process.capacity == servers else 0 if servers == 1 else None
