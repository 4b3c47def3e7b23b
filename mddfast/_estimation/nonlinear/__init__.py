"""The optimiser for any smooth h. docs/nonlinear.md describes it."""
