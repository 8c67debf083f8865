"""Closed forms: a quantity of a model as one formula, for papers and for other programs.

``formulas`` chooses the method. ``root_classes`` and ``factors`` separate the variables, and ``equilibrium``
and ``renewal`` state the boundary equations. ``symmetric`` solves those explicitly, and ``named`` solves them
in terms of named roots. ``mixtures`` and ``measures`` then give the quantity, as a ``ClosedForm``.

``evaluation`` gives its value, and ``export`` its code, which checks the ``conditions`` on the symbols.
``expansions`` finds series in ``light`` and in ``heavy`` traffic.
"""
