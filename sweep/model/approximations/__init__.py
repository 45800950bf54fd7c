"""A model's closed forms and homotopies, read and checked."""
