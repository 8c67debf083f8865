"""GI/PH/c: the product forms of Bertsimas (1987) for any transform, and the boundary that he leaves open.

``equations`` states them, ``reasoning`` makes them steps, and ``examples`` has the small queues
on whose ``chain`` they are checked.
"""

from derive.papers.gi_erlang.many_servers.reasoning import steps

__all__ = ["steps"]
