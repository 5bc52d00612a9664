"""The options of a reconstruction, and what settles them for one scan: the grid, the method and its weight."""
