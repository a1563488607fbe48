"""Richardson extrapolation, error bars, and the checks that decide whether to trust them."""
