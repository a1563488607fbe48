"""Weighting residuals with the adjoint, and localizing them by source, step and cell."""
