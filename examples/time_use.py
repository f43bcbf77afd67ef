"""A weighted time use survey: who does what, at which age, and how much?

It takes a CSV file with a row for each diary, and a column of minutes for each activity:

    python examples/time_use.py diaries.csv --first personal_care --last travel
"""

import argparse

import pandas as pd

import pymc_zerocens as zc

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("path", help="a CSV file of diaries")
parser.add_argument("--first", default="personal_care", help="the first column of minutes")
parser.add_argument("--last", default="travel", help="the last column of minutes")
parser.add_argument("--weight", default="weight", help="the column of sampling weights")
parser.add_argument("--age", default="age", help="the column of ages")
parser.add_argument("--by", default="sex", help="a column of subgroups")
parser.add_argument("--keep", type=int, default=6, help="how many activities stay unmerged")
arguments = parser.parse_args()
df = pd.read_csv(arguments.path)
named = arguments.first, arguments.last, arguments.weight, arguments.age, arguments.by
if absent := [name for name in named if name not in df]:
    parser.error(f"{arguments.path} has no column named {', '.join(absent)}")

minutes = df.loc[:, arguments.first : arguments.last]
parts = list(minutes.sum().nlargest(arguments.keep).index)
if len(parts) < minutes.shape[1]:
    df["all else"] = minutes.drop(columns=parts).sum(axis=1, skipna=False)
    parts.append("all else")

# Not working at all is unlike working little, so taking part gets a formula of its own.
formula = f"s(`{arguments.age}`) + `{arguments.by}`"
fit = zc.fit(df, parts, formula, hurdle=formula, weights=arguments.weight, random_seed=1)
print(fit, fit.check_zeros(random_seed=1), sep="\n\n")

print("\nDifferences in minutes of a 24-hour day, with 90% intervals:")
print((1440 * fit.effects(arguments.by)[["share", "share_lower", "share_upper"]]).round())
fit.plot_effect(arguments.age, by=arguments.by)[0].figure.savefig("time_use.png", dpi=100)
print("\nWrote time_use.png.")
