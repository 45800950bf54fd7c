"""Closed-form approximations, and their errors against true solutions."""

from sweep.closed_forms.scores import ClosedForms

__all__ = ["ClosedForms"]
