"""Newton's method, and the starts from which it is safe."""
