"""The sources of better values that a run is compared with."""
