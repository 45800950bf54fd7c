"""From a sweep file to a grid, which gives the parameters of any point from its index."""
