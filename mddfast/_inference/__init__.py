"""Tests, measures and the efficient step."""
