"""Model files: reading, checking and finding them."""

from sweep.model.library import builtin_models, configs_folder, load_model
from sweep.model.model import Model
from sweep.model.parse import parse_model

__all__ = ["Model", "builtin_models", "configs_folder", "load_model", "parse_model"]
