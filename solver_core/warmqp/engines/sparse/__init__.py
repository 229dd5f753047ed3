"""Internal: the engine for large sparse problems. It is imported on first use."""
