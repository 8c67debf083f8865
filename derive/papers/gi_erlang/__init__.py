"""Shanbhag (1965), A note on queueing systems with Erlangian service time distributions; and GI/PH/c.

=================  ==========================================================
``phases``         what one geometric term adds to each law; kernels use it
``setting``        the letters
``roots``          the root equation, Lambert's W and the Vandermonde weights
``transient``      section 3: (3.1)-(3.7), and the busy period
``steady_state``   section 4: (4.12), (4.13), the mean wait, the law over time
``phase_chain``    the chain at arrivals, which the statements are tried on
``many_servers``   GI/PH/c, which Bertsimas (1987) conjectures
=================  ==========================================================
"""

from derive._lazy import exports

# The kernels import ``phases``, and should not wait for the rest.
__getattr__ = exports(__name__, {"derivation": "assembly"})
