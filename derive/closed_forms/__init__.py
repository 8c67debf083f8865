"""Closed forms: a quantity of a model as one formula, for papers and for other programs.

``formulas`` picks the way. ``families`` and ``factors`` separate the variables, and ``equilibrium`` and
``renewal`` state the boundary equations. ``symmetric`` solves those outright and ``named`` in named roots;
``mixtures`` and ``measures`` then give the quantity. ``expansions`` draws on ``light`` and ``heavy``.
"""
