"""Gradients, the adjoint through time, the pyadjoint block, and the checks of `verify`."""
