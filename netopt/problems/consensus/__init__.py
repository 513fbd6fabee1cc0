"""Problems in which the nodes must agree on one vector."""
