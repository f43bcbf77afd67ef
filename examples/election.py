"""An election in which some parties do not stand everywhere, and what if one stood down?

Without arguments, the votes are simulated. For your own table, with a row for each seat:

    python examples/election.py results.csv --parties Con Lab LD SNP Other --region region
"""

import argparse

import numpy as np
import pandas as pd

import pymc_zerocens as zc


def simulated_votes(n_seats: int = 400) -> pd.DataFrame:
    """Five parties. One stands only in the north, and one in about two seats of three."""
    rng = np.random.default_rng(0)
    region = rng.choice(["north", "coast", "hills", "plain", "capital", "south"], n_seats)
    lean = rng.normal(0, 0.25, (6, 5))[pd.factorize(region)[0]]
    appeal = np.exp(np.log([35, 30, 15, 25, 8]) + lean + rng.normal(0, 0.3, lean.shape))
    votes = pd.DataFrame(appeal, columns=["Red", "Blue", "Yellow", "Northern", "Green"])
    votes.loc[region != "north", "Northern"] = 0
    votes.loc[rng.random(n_seats) < 0.35, "Green"] = 0
    return (40_000 * votes.div(votes.sum(axis=1), axis=0)).round().assign(region=region)


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("path", nargs="?", help="a CSV file of votes, with 0 for no candidate")
parser.add_argument("--parties", nargs="+", help="its columns of votes")
parser.add_argument("--region", default="region", help="its column of regions")
arguments = parser.parse_args()
if arguments.path and not arguments.parties:
    parser.error("name the table's columns of votes with --parties")
df = pd.read_csv(arguments.path) if arguments.path else simulated_votes()
parties = arguments.parties or list(df.columns[:-1])
if absent := [name for name in [*parties, arguments.region] if name not in df]:
    parser.error(f"the table has no column named {', '.join(absent)}")
print(f"{len(df):,} seats, {f'from {arguments.path}' if arguments.path else 'simulated'}\n")

# Who stands is known before the vote, so the model takes it as given.
stands = {party: f"{party} stands" for party in parties if (df[party] == 0).any()}
if not stands:
    parser.error("every party has votes in every seat, so there is no rule to model")
df = df.assign(**{column: df[party] > 0 for party, column in stands.items()})
fit = zc.fit(df, parties, f"(1 | `{arguments.region}`)", available=stands, random_seed=1)
print(fit, fit.check_zeros(random_seed=1), sep="\n\n")

party = max(stands, key=lambda party: (df[party] > 0).sum())
seats = df[(df[party] > 0) & ((df[parties] > 0).sum(axis=1) > 1)]
tables = {"as it was": seats, "without it": seats.assign(**{stands[party]: False})}
shares = {
    name: fit.predict(table, draws=100)["share"].mean(["chain", "draw", "obs"]).to_pandas()
    for name, table in tables.items()
}
print(f"\nExpected shares in the {len(seats):,} seats where {party} stood, in percent:")
print((100 * pd.DataFrame(shares)).round(1))
print("The model shares its votes out about in proportion. It knows no second preferences.")
