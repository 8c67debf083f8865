"""Users' states. There is no arrival phase, so a state is ``(jobs, busy servers in each phase)``."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from derive.errors import InputError
from numeric.separation.phase_arrivals.servers import Servers


def locate(servers: Servers, state: Any) -> tuple[int, int]:
    """Return the jobs in a state, and the place of its configuration."""
    if not (isinstance(state, Sequence) and len(state) == 2 and isinstance(state[0], Integral)):
        raise InputError(f"a state is (jobs, busy servers in each service phase), not {state!r}")
    jobs = int(state[0])
    if jobs < 0:
        raise InputError(f"{state!r} is no state: jobs count from 0")
    return jobs, servers.place(jobs, state[1])
