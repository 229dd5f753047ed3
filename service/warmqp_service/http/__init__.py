"""Internal: all that knows HTTP."""
