"""Markovian arrivals and their batches: the solver for phase-type arrivals, where a gap need not renew."""
