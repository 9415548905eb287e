"""Presents results as tables, printed pages and plots. statsmodels and matplotlib load only when one is made."""
