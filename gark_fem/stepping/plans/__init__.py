"""A step as a list of equations, and the values and derivatives at its nodes."""
