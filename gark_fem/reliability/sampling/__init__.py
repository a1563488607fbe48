"""Reading the data on far finer cells and steps than any run has, which needs no solve."""
