"""How far the best image misses a scan, compared with its noise, and the causes that would explain the rest."""
