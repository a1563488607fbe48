"""From a kernel of Loopy to a loaded library, by a shorter way than that of Firedrake."""
