"""The compiled part of the sparse engine."""
