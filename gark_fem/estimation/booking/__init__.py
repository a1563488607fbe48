"""Weighting residuals with the adjoint, and booking them by source, step and cell."""
