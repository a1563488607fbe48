"""What the jobs return."""

from gark_fem.results.gradients import Derivative, Gradient
from gark_fem.results.types import Adaptation, Estimate, Solution

__all__ = ["Adaptation", "Derivative", "Estimate", "Gradient", "Solution"]
