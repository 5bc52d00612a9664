"""What `reconstruct` decides from the data: the grid, the method and its weight."""
