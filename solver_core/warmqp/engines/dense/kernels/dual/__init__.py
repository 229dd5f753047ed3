"""The dual method of Goldfarb and Idnani, for a positive definite H."""
