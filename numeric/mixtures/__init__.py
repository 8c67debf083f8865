"""The distributions that follow from roots and weights, in one arithmetic."""
