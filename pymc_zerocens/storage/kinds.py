"""The records that a file may hold, by the names that it has for them.

Those names, and those of the fields, are part of the format. A class may be renamed freely, and an
attribute with an entry here. A new field needs a default that keeps the meaning of the files that
lack it. Any other change needs a migration.
"""

from pymc_zerocens.design.availability import Availability
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.hurdle import Hurdle
from pymc_zerocens.design.spread import Spread
from pymc_zerocens.design.survey import Survey
from pymc_zerocens.formula.columns import Column, Columns
from pymc_zerocens.formula.design import Times
from pymc_zerocens.formula.expressions import Expression
from pymc_zerocens.formula.factors import Factor
from pymc_zerocens.formula.groups import Grouping
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.paths import Path
from pymc_zerocens.formula.smooths import Smooth
from pymc_zerocens.model.priors.numbers import (
    FactorPrior,
    FlooredScales,
    LinearPrior,
    Priors,
    TailPrior,
    WishartPrior,
)
from pymc_zerocens.observation.counts import Counts
from pymc_zerocens.observation.exact import ExactShares
from pymc_zerocens.observation.limits import LimitedAmounts
from pymc_zerocens.storage.records import Kind
from pymc_zerocens.storage.retired import BoundedScales
from pymc_zerocens.tables.times import Clock

KINDS = {
    "Data": Kind(Data, {"counts": "multiplicity"}),
    "Survey": Kind(Survey),
    "Hurdle": Kind(Hurdle),
    "Spread": Kind(Spread),
    "Availability": Kind(Availability),
    "ExactShares": Kind(ExactShares),
    "Counts": Kind(Counts),
    "LimitedAmounts": Kind(LimitedAmounts),
    "Layout": Kind(Layout),
    "Columns": Kind(Columns),
    "Column": Kind(Column),
    "Factor": Kind(Factor),
    "Expression": Kind(Expression),
    "Grouping": Kind(Grouping),
    "Smooth": Kind(Smooth),
    "Path": Kind(Path),
    "Clock": Kind(Clock),
    "Times": Kind(Times),
    "Priors": Kind(Priors),
    "LinearPrior": Kind(LinearPrior),
    "WishartPrior": Kind(WishartPrior),
    "FactorPrior": Kind(FactorPrior),
    "TailPrior": Kind(TailPrior),
    "FlooredScales": Kind(FlooredScales),
    "BoundedScales": Kind(BoundedScales),
}
