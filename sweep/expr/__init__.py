"""Expression graphs, and the mathematics that is done on them."""
