"""The vocabulary of atolab: systems, policies, errors and system files."""

from atolab.distributions import Distribution
from atolab.errors import AtolabError, AtolabWarning, ConvergenceError, InputError, LimitError, UnstableError
from atolab.examples import example, example_names, example_text
from atolab.files.systems import load_system, save_system
from atolab.instances import ladder, random_products, random_system, shaped_system, wide_system
from atolab.model import Component, CustomerClass, Product, System
from atolab.namesakes import warn_of_namesakes
from atolab.performance import Performance
from atolab.policy import Policy
from atolab.progress import Progress
from atolab.state import State
from atolab.version import __version__

__all__ = [
    "AtolabError",
    "AtolabWarning",
    "Component",
    "ConvergenceError",
    "CustomerClass",
    "Distribution",
    "InputError",
    "LimitError",
    "Performance",
    "Policy",
    "Product",
    "Progress",
    "State",
    "System",
    "UnstableError",
    "__version__",
    "example",
    "example_names",
    "example_text",
    "ladder",
    "load_system",
    "random_products",
    "random_system",
    "save_system",
    "shaped_system",
    "wide_system",
]

warn_of_namesakes()
