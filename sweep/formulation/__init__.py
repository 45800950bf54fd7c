"""A model as the one kind of problem that the kernels know."""
