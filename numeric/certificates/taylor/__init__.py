"""Taylor models of a level process in one real parameter. docs/proofs.md gives the argument."""
