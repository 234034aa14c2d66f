"""A lightly stabilized Petrov–Galerkin scheme in space, which is accurate at any Péclet number."""
