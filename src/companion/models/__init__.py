"""What an equation is: formulas, model files, and the paper's assumptions."""

from companion.models.assumptions.check import check_assumptions
from companion.models.loading import builtin_models, load_model
from companion.models.model import Model

__all__ = ["Model", "builtin_models", "check_assumptions", "load_model"]
