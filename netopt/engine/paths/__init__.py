"""The schedulers of steps on a few nodes each: in waves over perfect links, and otherwise one by one."""
