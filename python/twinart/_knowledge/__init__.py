"""What can be found from the data once the user says what the object is like."""
