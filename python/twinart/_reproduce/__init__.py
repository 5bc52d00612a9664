"""The numerical experiments of the paper. Each takes a `Setting`, and returns its figure and a table."""
