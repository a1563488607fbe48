"""The reliability checks. Each looks for one way in which an estimate can be wrong."""
