"""The neural methods. Estimators and predictors need NumPy alone; only `training` imports torch."""
