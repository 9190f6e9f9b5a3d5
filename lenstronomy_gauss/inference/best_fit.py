"""A posterior's peak with its covariance, and the algebra of matrices whose scales span decades."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..mixture import Array


@dataclass(frozen=True, eq=False)
class BestFit:
    """A posterior's maximum, with its covariance and limits, in the order of the parameters."""

    names: list[str]
    vector: Array
    covariance: Array
    lower: Array
    upper: Array

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def nearest_limits(self) -> Array:
        return np.where(self.vector - self.lower < self.upper - self.vector, self.lower, self.upper)

    @property
    def on_bound(self) -> np.ndarray:
        """Whether each parameter lies within 0.02 sigma of a limit."""
        return np.abs(self.vector - self.nearest_limits) < 0.02 * self.errors

    def allows(self, vectors: Array) -> Any:
        """Whether each vector is inside the limits."""
        return ((vectors > self.lower) & (vectors < self.upper)).all(axis=-1)


def cholesky(covariance: Array) -> Array:
    """The lower Cholesky factor of a covariance, computed from its correlation matrix for stability."""
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    try:
        return errors[:, None] * np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return errors[:, None] * np.linalg.cholesky(correlation + 1e-10 * np.eye(errors.size))


def positive_root(hessian: Array) -> Array:
    """A matrix J such that ``J.T @ J`` is the Hessian with its negative curvatures reversed in sign."""
    scales = np.sqrt(np.abs(np.diag(hessian)))
    scales[scales == 0] = 1
    values, axes = np.linalg.eigh(hessian / np.outer(scales, scales))
    return np.sqrt(np.abs(values))[:, None] * axes.T * scales


def inverse(hessian: Array) -> Array:
    """The inverse of the Hessian, after its negative curvatures are reversed in sign."""
    root = positive_root(hessian)
    norms = np.maximum(np.linalg.norm(root, axis=0), 1e-100)
    root = root / norms
    covariance = np.linalg.inv(root.T @ root + 1e-13 * np.eye(norms.size)) / np.outer(norms, norms)
    return (covariance + covariance.T) / 2


def precision_of_limits(lower: Array, upper: Array) -> Array:
    """The precision matrix of a uniform distribution between the limits, which keeps every error finite."""
    return np.diag(12 / np.minimum(upper - lower, 1e100) ** 2)


def covariance_between(hessian: Array, lower: Array, upper: Array) -> Array:
    """The covariance from the Hessian, with no variance above a uniform distribution's between the limits."""
    flat = np.diag(precision_of_limits(lower, upper))
    precision = hessian + np.diag(1e-4 * flat)
    for _ in flat:
        variances = np.diag(covariance := inverse(precision))
        if (ratios := variances * flat).max() < 1.001:
            return covariance
        k = ratios.argmax()
        precision[k, k] += flat[k] - 1 / variances[k]
    return inverse(precision)
