"""Stored steady states: their refinement, and their values in the terms of the model."""
