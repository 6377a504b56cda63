"""Time integrators. They see matrices and loads: no meshes, no files, no MPI."""
