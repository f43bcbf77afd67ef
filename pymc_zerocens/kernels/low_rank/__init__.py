"""The "facet" density for a covariance of factors, at a cost that is linear in the parts.

Given the factors ``f`` and the projection's shift ``t``, the parts are independent. With
``θ = (f, t)``, part ``j`` has the standardised value ``zⱼ = bⱼ + aⱼᵀθ``, and a row's density is

    ∫ N(f; 0, I)  Π_{non-zero} ψⱼ φ(zⱼ) / sⱼ  Π_{zero} (1 − ψⱼ + ψⱼ Φ(zⱼ))  dθ.

Expectation propagation (EP) replaces each zero's term by a Gaussian site ``exp(ν z − τ z² / 2)``.
A non-zero part's term is such a site already, with ``τ = 1`` and ``ν = 0``.
"""
