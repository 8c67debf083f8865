"""Structured Markov processes (Selen, Adan and van Leeuwaarden), from their components and boundary."""
