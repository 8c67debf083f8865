"""The scalar measures with general service in float64, and for the points of a sweep the laws too.

===============  ====================================================================================
``base``         the parameters with their perturbed copies, and M/G/1, which needs two moments only
``quadrature``   a service law as nodes with weights, which all arguments of its transform share
``gaps``         phase-type gaps in floats, and the search for the roots
``ladder``       PH/G/1: from the roots, and in light traffic from the ladder heights
``constant``     PH/D/c: from the roots, and in light traffic from Spitzer's series
``transforms``   the transforms of the service, the wait and the sojourn, from the roots
``laws``         their inversion
``steady_state`` the choice among these
===============  ====================================================================================

In light traffic the formulas in the roots are differences of nearly equal numbers. The others have
positive terms. Arrays have the axes (copy, point, ...), and a measure has a last axis of one.
"""
