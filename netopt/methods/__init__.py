"""The mathematics of a step, one file a method, with no MPI and no I/O."""
