"""From a model to the generated functions that the kernels call."""
