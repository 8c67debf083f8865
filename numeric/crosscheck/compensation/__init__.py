"""The cross-check of ``ShortestDelay``."""
