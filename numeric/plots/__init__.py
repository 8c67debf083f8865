"""Pictures of solutions and sweeps. Each function draws on the axes ``ax``, or on new ones, and returns them.

``save(ax, "tail.pdf")`` writes the figure as PDF, SVG or PNG. Without matplotlib, each function raises
``UnsupportedError``.
"""

from numeric.plots.diagrams import diagram
from numeric.plots.figures import FORMATS as FORMATS
from numeric.plots.figures import check_output as check_output
from numeric.plots.figures import save
from numeric.plots.routing import heat_map, tree
from numeric.plots.solutions import number, roots, sojourn_tail, wait_tail
from numeric.plots.sweeps import sweep

__all__ = ["diagram", "heat_map", "number", "roots", "save", "sojourn_tail", "sweep", "tree", "wait_tail"]
