"""The gap integral ``I = ∫ ω(g) exp(qᵀg − gᵀQg / 2) dg``, with its moments, for a block of rows."""
