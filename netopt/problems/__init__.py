"""Costs and constraints, and their reference optima."""
