"""The forward sweep: its start, its stages, its storage, and what can go wrong in it."""
