"""The driver loop, the stopping rule, the simulation, and a scheduler for each pattern of messages."""
