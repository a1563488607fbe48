"""Parameters that fit data or make a goal best, and the classical study on three grids."""
