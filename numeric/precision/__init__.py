"""Arithmetic at any precision, and the error estimate that chooses the precision."""
