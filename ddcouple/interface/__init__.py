"""The interface laws, their Schur complement and its solvers."""
