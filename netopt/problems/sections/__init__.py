"""The `problem` section of a config, for each kind of problem."""
