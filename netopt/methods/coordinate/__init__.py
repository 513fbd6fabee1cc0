"""Coordinate methods, whose token walks the graph."""
