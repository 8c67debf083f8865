"""Closed forms: a quantity of a model as one formula, for papers and for other programs."""

from derive._lazy import exports

__getattr__ = exports(__name__, {"ClosedForm": "form", "closed_form": "formulas", "expansion": "expansions"})
