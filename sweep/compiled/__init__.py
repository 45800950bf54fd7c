"""The generated code of a formulation, and the memory to run it in."""
