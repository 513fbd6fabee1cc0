"""What a method is written in: the base classes, the stages of a step, and the interpreter of users' methods."""
