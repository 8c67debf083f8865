"""GI/PH/c: the product forms of Bertsimas (1987) for any transform, and the boundary that he leaves open.

``equations`` states them, ``reasoning`` makes them steps, and ``trial`` checks them on small queues.
"""

from derive.papers.gi_erlang.many_servers.reasoning import steps

__all__ = ["steps"]
