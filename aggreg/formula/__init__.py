"""Reads R-style formulas, and builds their terms from a frame in the same way for fitting and for predicting."""

from aggreg.formula._constraints import read_constraints
from aggreg.formula._expansion import MOST_CANDIDATES, check_width
from aggreg.formula._expression import Expression, ListedExpression
from aggreg.formula._formula import Formula, bind
from aggreg.formula._listed import LISTED_TRANSFORMS, measure
from aggreg.formula._recipe import Part, Product, Recipe, as_matrix, fill_gaps
from aggreg.formula._sight import looks_ahead, outcome_lags
from aggreg.formula._syntax import factor_texts, spell
