"""The boundary value solver, one problem in each lane. docs/method.md tells it in order.

Throughout, the coordinate runs from 0 to 1, `m` counts fields, `n` counts cells, `h` is the width
of a cell, and `active` masks the lanes that a routine may change.
"""
