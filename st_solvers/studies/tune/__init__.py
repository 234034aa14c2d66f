"""A search for the solver options that solve one system fastest."""
