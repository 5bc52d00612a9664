"""Views and single readings that hold no measurement."""
