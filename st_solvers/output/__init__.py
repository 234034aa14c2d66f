"""A result becomes files."""
