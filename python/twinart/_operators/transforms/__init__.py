"""Filtered back-projection, and the fast transforms for dense scans."""
