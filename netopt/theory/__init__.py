"""What the papers prove: mixing times and bounds on convergence."""
