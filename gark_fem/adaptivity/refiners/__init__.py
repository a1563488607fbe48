"""The refiners. Each turns the cycles so far into the next discretization."""
