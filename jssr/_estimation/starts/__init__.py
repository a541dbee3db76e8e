"""Starting values for a fit. ``selection`` says which kind a model gets."""
