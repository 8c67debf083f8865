"""Shanbhag (1965), A note on queueing systems with Erlangian service time distributions; and GI/PH/c.

=============================================================  ================
In the paper                                                   File
=============================================================  ================
(3.1), (3.2), (3.4)-(3.7): within a busy period                ``transient``
(3.2) in the steady state, (3.3): the roots and their weights  ``roots``
(4.1), (4.8), (4.12), (4.13): the steady state                 ``steady_state``
Bertsimas (1987), (8), (20)-(22), (26), (27), for GI/PH/c      ``many_servers``
=============================================================  ================

``phases`` has what one geometric term adds to each law, which the kernels use. ``setting`` has the
letters, and ``assembly`` picks a model's steps. Those for one server are checked on ``phase_chain``.
"""

from derive._lazy import exports

# The kernels import ``phases``, and should not wait for the rest.
__getattr__ = exports(__name__, {"derivation": "assembly"})
