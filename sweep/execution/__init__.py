"""Solving a grid in chunks, on threads or on a cluster, and keeping what was asked for."""
