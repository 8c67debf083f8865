"""PH/G/1 and PH/D/c: the wait's transform from the roots of A*(-s)**c B*(s) = 1, and the laws from that.

===============  ====================================================================================
``arrivals``     the transform of the gaps, as a ratio of polynomials
``service``      what the solver has to know of a service law besides its transform
``equation``     the kernels of the root equation
``roots``        the roots with Re s > 0, and the decay rate of the wait
``wait``         the transforms and moments of the wait and the sojourn
``kinks``        their laws as finite sums, where the service law has atoms or a bounded range
``inversion``    numerical inversion of Laplace transforms and generating functions
``samples``      sums over the samples of a service law, in float64
``fourier``      the laws of the times for samples, whose kinks are too many for the finite sum
``times``        the laws of the wait and the sojourn
``counts``       the laws of the number of jobs, by the distributional form of Little's law
``measures``     the scalar measures in float64, which hand over to all of the above where they are in doubt
``solution``     the problem, its steady state, and what users get
``batch_axis``   the scalar measures at many points of a sweep
===============  ====================================================================================

All but ``measures`` works in python-flint's balls, whose radii show what has cancelled or been truncated.
"""
