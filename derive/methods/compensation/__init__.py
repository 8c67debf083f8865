"""The compensation method for the random walk of shortest expected delay routing.

``walk`` applies the model's transitions to a function of the state. From that, ``formulas`` computes what
the numeric kernels evaluate, and ``series`` the terms and sums that the closed forms display.
``assumptions`` refuses a walk for which they do not hold. Equation numbers are those of Adan and Wessels
(1993).
"""
