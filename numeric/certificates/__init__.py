"""Balls that are proved to hold a model's true values. ``docs/proofs.md`` gives the argument.

Every operation here is python-flint's ball arithmetic, and a comparison of balls is true only if it holds for
all their points. Only ``hints`` imports the solvers, and nothing that it returns is trusted.
"""
