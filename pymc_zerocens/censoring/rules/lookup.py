"""The censoring rules by name."""

import copyreg

from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.censoring.rules.paper import PAPER
from pymc_zerocens.censoring.rules.ray import RAY

RULES = {rule.name: rule for rule in (FACET, RAY, PAPER)}


def find_rule(name: str) -> Rule:
    """The rule that a user's ``censoring=`` names."""
    if not isinstance(name, str) or name not in RULES:
        choices = ", ".join(f'"{known}"' for known in RULES)
        raise ValueError(f"censoring={name!r} is not a rule. Choose one of {choices}.")
    return RULES[name]


# Compiled code belongs to one process, so another process looks the rule up afresh.
copyreg.pickle(Rule, lambda rule: (find_rule, (rule.name,)))
