"""The driver loop and the traffic between ranks. No other package imports mpi4py."""
