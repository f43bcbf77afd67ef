"""Hurdles, availability, Student tails, row scales and weights, as EM and the pilot fit them."""
