"""Internal. Tables, summaries and plots. statsmodels and matplotlib load only when one is made."""
