"""Closed forms for a chain that is given by its rules.

``levels`` solves a finite chain or one whose rules repeat, and ``birth_death`` one that moves by one at rates
that keep changing. Each sums its probabilities over a range of levels, and ``formulas`` builds every quantity
from such sums.
"""
