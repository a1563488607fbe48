"""Forms and expressions as the terms, functionals and data of a `System`."""
