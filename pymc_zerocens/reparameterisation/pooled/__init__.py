"""The maps of pooled terms: groups, correlated effects, smooths and paths."""
