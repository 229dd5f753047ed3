"""Runs that disturb or load a real service, and check the outcome. Each is `python -m` runnable."""
