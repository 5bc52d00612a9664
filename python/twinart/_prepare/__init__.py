"""From raw frames to line integrals: a list of steps, a file each."""
