"""The iterative methods: one loop, and a file for each method that it runs."""
