"""Graphs: networkx or a file in, CSR inside; their partitions and their paths."""
