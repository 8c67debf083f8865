"""Queues with one line and phase-type servers."""
