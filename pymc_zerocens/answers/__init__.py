"""Summaries, predictions, effects, scores and checks, from draws."""
