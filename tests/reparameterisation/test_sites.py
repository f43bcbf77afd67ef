"""The Gaussian stand-ins for edges, against rejection sampling."""

import numpy as np

from pymc_zerocens.reparameterisation.pooled.sites import Sites


def test_the_sites_give_the_moments_of_correlated_contrasts_under_their_edges(rng):
    mean, edge = np.array([0.3, -0.2, 0.5, 0.0]), np.array([0.0, 0.1, -0.3, 0.0])
    cov = np.pad(0.6 + 0.4 * np.eye(3), (0, 1))  # the last part has no edge
    sites = Sites.of(mean[None], cov[None], edge[None], np.full((1, 4), 0.1))
    assert sites.tau[0, 3] == sites.nu[0, 3] == 0

    x = rng.multivariate_normal(mean[:3], cov[:3, :3], 400_000)
    kept = x[(x + 0.1 * rng.standard_normal(x.shape) < edge[:3]).all(axis=1)]
    precision = np.linalg.inv(cov[:3, :3])
    ours = np.linalg.inv(precision + np.diag(sites.tau[0, :3]))
    centre = ours @ (precision @ mean[:3] + sites.nu[0, :3])
    np.testing.assert_allclose(centre, kept.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(ours, np.cov(kept.T), atol=0.03)


def test_a_lone_contrasts_cavity_is_its_prior():
    sites = Sites.of(np.array([[0.4]]), np.array([[[2.0]]]), np.zeros((1, 1)), np.ones((1, 1)))
    variance = 1 / (1 / 2.0 + sites.tau)
    assert variance < 1.5
    cavity = sites.cavity(variance * (0.4 / 2.0 + sites.nu), variance)
    np.testing.assert_allclose(np.ravel(cavity), [0.4, 2.0])
