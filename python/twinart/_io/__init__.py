"""Files in and out. A reader says what the file says, and decides nothing."""
