"""Graphs: their families, files, partitions and routes. networkx or a file comes in, and CSR is inside."""
