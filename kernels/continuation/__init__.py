"""Pseudo-arclength continuation: steps, folds, crossings and the ends of a curve."""
