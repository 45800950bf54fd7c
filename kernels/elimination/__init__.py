"""The linear algebra of a Newton step, written as IR for the zeros of each model."""
