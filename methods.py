"""What a plug-in imports to add a method. docs/plugins.md is the guide."""

from .processors.interface import *  # noqa: F403
from .processors.interface import __all__ as __all__
