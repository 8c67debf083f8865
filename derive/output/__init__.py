"""Formulas, derivations and tables, written for a terminal, a notebook or LaTeX."""
