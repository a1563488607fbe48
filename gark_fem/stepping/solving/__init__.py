"""Linear and nonlinear solvers for the equations of a stage."""
