"""Closed-form approximations, and their errors against true solutions."""

from sweep.closed_forms.comparison import ClosedForms

__all__ = ["ClosedForms"]
