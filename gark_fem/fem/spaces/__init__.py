"""A problem on each slab's mesh and on enriched spaces, with the maps between them."""
