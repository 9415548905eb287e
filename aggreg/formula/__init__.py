"""Internal. Formulas: their syntax, their terms, and what transforms learned."""

from aggreg.formula._expression import Expression
from aggreg.formula._formula import Formula, bind, check_width
from aggreg.formula._listed import LISTED_TRANSFORMS, ListedExpression
from aggreg.formula._recipe import Part, Predictor, Product, Recipe, as_matrix, fill_gaps
from aggreg.formula._syntax import spell
