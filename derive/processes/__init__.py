"""The Markov processes that models describe themselves by."""
