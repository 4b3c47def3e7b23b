"""Formulas, through formulaic. These modules import pandas, so load them only on use."""
