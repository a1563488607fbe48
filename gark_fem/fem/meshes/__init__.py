"""Reading and refining meshes, and where the cells of one lie in those of another."""
