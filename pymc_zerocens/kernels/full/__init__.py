"""The one pass over the rows that serves ``logp``, its gradient and the E-step.

A row's latent point is ``y + V g`` for gaps ``g``. The pass works where ``Σ = L Lᵀ`` is the
identity: ``r = L⁻¹(y − μ) / spread`` and ``U = L⁻¹V``. With the completed residual
``e = r + U E[g]``, and ``λ = 1`` unless the tails are Student's, it returns

* ``log N(y; μ, Σ) + log I`` for each row;
* the gradient for the mean, ``E[λ] L⁻ᵀe / spread``;
* the gradient for ``L``, from the scatter ``S = Σ (E[λ] e eᵀ + U Cov[g] Uᵀ)``.
"""
