"""Internal: sessions and their live solvers. Nothing here knows HTTP."""
