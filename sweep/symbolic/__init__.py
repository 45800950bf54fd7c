"""The terms of a homotopy series in closed form, for `sweep derive`."""
