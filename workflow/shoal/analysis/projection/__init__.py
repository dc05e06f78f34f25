"""The parts of the `matrix` analysis: the matrix itself, its modes, and the next generation."""
