"""Gauss collocation on a mesh of each lane's own: the scheme, its memory, and what is read from it.

The kernels know one kind of problem: fields of order 0 (constants), 1 and 2 on one or more
segments of unit length, with each condition at one of the two ends. docs/method.md tells the
method in order.

Throughout, `m` counts fields, `n` counts cells, `h` is the width of a cell, and `active` masks the
lanes that a routine may change.
"""
