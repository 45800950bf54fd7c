"""The vector dialect of Numba: types that hold one problem in each lane, and how it compiles."""
