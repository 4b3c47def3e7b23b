"""Tables and plots. They are built from plain values and know no model."""
