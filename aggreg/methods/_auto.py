from dataclasses import dataclass
from aggreg.methods._rules import Mean
@dataclass(frozen=True)
class Auto(Mean):
    adds_intercept = True
