"""Queues with any renewal arrivals, of which only the Laplace transform is used."""

from derive.methods.geometric_terms import erlang_server
from derive.models.queue import Queue
from numeric.separation.renewal.multi_server import RenewalQueue
from numeric.separation.renewal.single_server import ErlangQueue
from numeric.steady_state import Problem


def problem(model: Queue, max_terms: int) -> Problem:
    """Pick the method: one Erlang server needs no linear system."""
    return (ErlangQueue if erlang_server(model) else RenewalQueue)(model, max_terms)
