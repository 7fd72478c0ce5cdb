"""Figures: one panel to a file, most a column wide, so that they suit a paper and wrap on a phone."""
