"""The one home of MPI and PETSc: ranks, messages, distributed matrices."""
