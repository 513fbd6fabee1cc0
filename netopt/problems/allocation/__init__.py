"""Private costs that one linear constraint ties together, and economic dispatch."""
