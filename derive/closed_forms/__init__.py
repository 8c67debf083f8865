"""Closed forms: a quantity of a model as one formula, for papers and for other programs.

``formulas`` and ``solver`` choose the method. ``separation`` and ``factors`` separate the variables, and
``equilibrium`` and ``renewal`` state the boundary equations. ``symmetric`` solves those explicitly, and
``named`` solves them in terms of named roots. ``mixtures`` and ``measures`` then give the quantity, as a
``ClosedForm``. ``compounds``, ``derivatives`` and ``quantiles`` make further formulas of these, and
``shapes`` finds the form to display.

``evaluation`` gives the value, and ``export`` the code, which checks the ``conditions`` on the symbols.
``expansions`` finds series in ``light`` and in ``heavy`` traffic.
"""
