"""The time budget analysis of Tsagris and Alharbi, beside the values that they print.

The table is from Härdle and Hlávka: SMSdecotime/timebudget.dat in QuantLet/SMS2 on GitHub.
"""

import argparse

import numpy as np
import pandas as pd

import pymc_zerocens as zc

PARTS = ["prof", "tran", "hous", "kids", "shop", "pers", "eat", "slee", "tele", "leis"]
MU = [1.075, -0.030, 0.860, 0.383, 0.367, 0.222, -2.417, 0.568, -0.465]
LOWER_COV = """
0.289
0.574  1.240
0.109  0.200 0.050
0.076  0.119 0.035 0.037
0.019  0.020 0.013 0.013 0.008
0.035  0.063 0.020 0.009 0.007 0.020
0.038  0.069 0.019 0.013 0.008 0.018 0.021
0.008 -0.020 0.015 0.015 0.010 0.010 0.005 0.029
0.030  0.002 0.019 0.027 0.014 0.010 0.019 0.003 0.079
"""
ZEROS = [0.11, 0.52, 0.42, 2.33, 0, 0, 0, 0, 0.14, 0]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help=f"a table with the columns {', '.join(PARTS)}")
path = parser.parse_args().path
table = pd.read_csv(path, sep="," if path.endswith(".csv") else r"\s+")
if absent := [part for part in PARTS if part not in table]:
    parser.error(f"{path} has no column named {', '.join(absent)}")

em = zc.fit_em(table[PARTS], censoring="paper")
cov = np.zeros((9, 9))
cov[np.tril_indices(9)] = LOWER_COV.split()
estimates = {"μ": em.mu, "printed μ": MU, "diag Σ": np.diag(em.cov), "printed diag Σ": np.diag(cov)}
print(pd.DataFrame(estimates, index=range(1, 10)).round(3))
print(f"\nΣ:\n{pd.DataFrame(em.cov).round(3).to_string(header=False, index=False)}")
print(f"Largest gap to the printed μ: {np.abs(em.mu - MU).max():.3f}")
print(f"Largest gap to the printed Σ: {np.abs(np.tril(em.cov) - cov).max():.3f}")

test = em.test_zeros(random_seed=1)
facet = len(table) * zc.fit_em(table[PARTS]).zero_probability()
print(f"\n{test.by_part.assign(printed=ZEROS, under_facet=facet).round(2)}")
print(f"G² = {test.g2:.2f}; χ² p = {test.p_value_chi2:.2f}; bootstrap p = {test.p_value:.2f}")
