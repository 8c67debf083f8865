"""Structured Markov processes (Selen, Adan and van Leeuwaarden), from their components and boundary."""

from numeric.separation.structured.process import problem

__all__ = ["problem"]
