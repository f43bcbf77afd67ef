"""The posterior predictive check of the shares: its columns, views, statistics and advice."""
