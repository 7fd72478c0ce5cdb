"""Files to trials: signals or ready features, with their subject, session and label."""
