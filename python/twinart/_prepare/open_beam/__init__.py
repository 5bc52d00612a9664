"""What the counts are divided by: flats and darks, or the air beside the object."""
