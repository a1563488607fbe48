"""Dual-weighted residuals by source, step and cell. Nothing here knows a tolerance."""
