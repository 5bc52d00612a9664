"""What is done to whole rows of line integrals, or needs their neighbours."""
