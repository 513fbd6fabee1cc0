"""Ranks and what passes between them: the communicator, sends, the launcher and signals. It alone imports mpi4py."""
