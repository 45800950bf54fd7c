"""The boundary value solver, one problem in each lane. docs/method.md tells it in order.

The kernels know one kind of problem: fields of order 0 (constants), 1 and 2 on one or more
segments of unit length, with each condition at one of the two ends.

Throughout, `m` counts fields, `n` counts cells, `h` is the width of a cell, and `active` masks the
lanes that a routine may change.
"""
