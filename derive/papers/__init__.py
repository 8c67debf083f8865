"""The derivations, one package for each paper."""
