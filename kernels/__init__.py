"""Numbers only: lanes, vector maths, meshes, Newton's method and continuation. Internal."""
