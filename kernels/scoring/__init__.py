"""Roots, integrals and largest differences of closed forms, one point in each lane."""
