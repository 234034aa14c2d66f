"""A scaling study: one problem, or ever larger ones, on several counts of ranks."""
