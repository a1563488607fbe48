"""What the user writes, checked and rewritten. Nothing is solved here."""
