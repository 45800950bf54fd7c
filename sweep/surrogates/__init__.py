"""Piecewise polynomials that stand in for a model in other programs. Start at `refinement`."""
