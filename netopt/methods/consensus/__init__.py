"""Methods in which every node keeps a copy of one vector."""
