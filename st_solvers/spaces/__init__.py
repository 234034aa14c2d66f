"""Elements, their numbering, and functions of space and time."""
