"""The problems: their costs and constraints, their reference optima, and the metrics that score a run."""
