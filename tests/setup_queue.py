"""The M/M/1 queue whose server is switched off when it is idle, and takes an exponential time to set up."""

from derive import values
from derive.models.base import Model
from derive.processes.components import Chain, Move
from derive.processes.listed import ListedProcess, Waiting

SETTING_UP, ON = 0, 1


class SetupQueue(Model):
    def __init__(self, arrival_rate, service_rate, setup_rate):
        self._store(
            arrival_rate=values.positive(arrival_rate, "arrival_rate"),
            service_rate=values.positive(service_rate, "service_rate"),
            setup_rate=values.positive(setup_rate, "setup_rate"),
        )

    def process(self):
        lam, mu, theta = self.arrival_rate, self.service_rate, self.setup_rate
        arrivals = Chain(1, (Move(0, 0, lam, jump=1),))
        server = Chain(2, (Move(SETTING_UP, ON, theta), Move(ON, ON, mu, jump=-1)))
        return ListedProcess(
            groups=[(arrivals, 1), (server, 1)],
            boundary=[("empty", (0, SETTING_UP), lam), ((0, ON), "empty", mu)],
            in_service=1,  # level 0 has one job
            jobs={"empty": 0},
            # A job that finds the system empty starts the setup, and waits until it ends.
            waiting=Waiting(starts={"empty": "setup"}, moves=[("setup", None, theta)]),
        )
