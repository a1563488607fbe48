"""A problem with its meshes, degrees, method and time grid, and the forward run on them."""
