"""The censoring rules, and the densities and draws that follow from a rule."""
