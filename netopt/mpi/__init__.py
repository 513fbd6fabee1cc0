"""Ranks, and everything that passes between them. No other package imports mpi4py.

Where a rank sends:

- `transport`: a method's data, from one rank to another. Compiled code calls `start_send`, `start_receive` and
  `finish`, and `start_send` is the only place where such a message leaves a rank.
- `world`: the communicator and its collectives, for set-up, planning, metrics and results.
- `sums`: the exact sums and the counts that the ranks reduce to rank 0 for a row of the trace.
- `stalls`: empty messages during a long wait in a collective, which find the ranks that are missing from it.

The rest sends nothing of its own:

- `environment`: the launcher's variables, BLAS threads, and loading the MPI library.
- `launcher`: starting the ranks of `netopt run -n`.
- `signals`: Ctrl-C and its like as a request to stop.
- `cores`: whether ranks have to share cores.
- `watchdog`: reporting a long wait for a data message.
- `doctor`: the checks of `netopt doctor`.
"""
