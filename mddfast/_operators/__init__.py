"""Ways to multiply by an n×n matrix that is never stored."""
