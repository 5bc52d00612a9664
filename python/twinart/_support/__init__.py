"""Small things that every layer uses. Nothing here knows about scans or solvers."""
