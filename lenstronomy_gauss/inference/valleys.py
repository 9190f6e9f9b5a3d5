"""A map, learnt from samples, under which a posterior's curved valleys and funnels become round."""

from typing import NamedTuple

import numpy as np

from ..mixture import Array

_SIGNIFICANT, _MOST_TERMS, _MAX_DEGREE = 3.5, 60, 5  # in sigma; the others are limits per parameter
_WIDE = 0.15  # the scatter in ln(parameter) above which that logarithm is also a predictor
_SHORTLIST = 30
_MOST_GROWTH = 1.5  # in ln(scatter): a funnel is not followed far beyond the samples


class _Regression(NamedTuple):
    """A model of one parameter: a polynomial in the earlier ones, plus `width` times a unit normal."""

    factors: np.ndarray
    """The indexes of the predictors that each term multiplies, with a row per term."""
    weights: Array
    scatter: float
    logarithm: tuple[float, float] | None = None
    """The mean and scatter of ln(parameter), if it is positive and wide: valleys are straighter in that."""
    growth: Array | None = None
    """The slope of ln(width) in each predictor, if any. A light halo's shape is loose, for instance."""

    def mean(self, predictors: list[Array]) -> Array:
        return self.weights @ np.array(predictors)[self.factors].prod(axis=1)

    def width(self, predictors: list[Array]) -> Array | float:
        if self.growth is None:
            return self.scatter
        return self.scatter * np.exp(np.clip(self.growth @ predictors, -_MOST_GROWTH, _MOST_GROWTH))

    def predictors(self, values: Array, units: Array) -> list[Array]:
        """The predictors that this parameter adds for the later ones."""
        if self.logarithm is None:
            return [units]
        return [units, (np.log(np.maximum(values, 1e-300)) - self.logarithm[0]) / self.logarithm[1]]


class ValleyMap(NamedTuple):
    """A triangular, and so easily inverted, map from the parameters to standardised variables."""

    order: np.ndarray
    regressions: list[_Regression]

    @classmethod
    def fitted(cls, samples: Array, effective: float, order: np.ndarray) -> "ValleyMap":
        """Regress each parameter on the residuals of the earlier ones, and on those of their products
        that are significant at this ``effective`` sample size."""
        predictors, regressions = [np.ones(len(samples))], []
        for values in samples.T[order]:
            each = _regress(values, np.transpose(predictors), effective)
            if values.min() > 0 and (logarithms := np.log(values)).std() > _WIDE:
                each = each._replace(logarithm=(logarithms.mean(), logarithms.std()))
            residuals = values - each.mean(predictors)
            each = _with_growth(each, residuals, predictors, effective)
            predictors += each.predictors(values, residuals / each.width(predictors))
            regressions.append(each)
        return cls(order, regressions)

    @property
    def scatters(self) -> Array:
        return np.array([each.scatter for each in self.regressions])

    def forward(self, vectors: Array) -> tuple[Array, Array]:
        """The standardised variables, and the logarithm of this map's Jacobian up to a constant."""
        predictors, units, widths = [np.ones(len(vectors))], np.empty(vectors.shape), np.ones(len(vectors))
        for values, own, each in zip(vectors.T[self.order], units.T, self.regressions, strict=True):
            width = each.width(predictors)
            own[:] = np.clip((values - each.mean(predictors)) / width, -1e30, 1e30)
            widths *= width / each.scatter
            predictors += each.predictors(values, own)
        return units, -np.log(widths)

    def backward(self, units: Array) -> tuple[Array, Array]:
        """The parameter vectors of standardised variables, and the log-Jacobian of `forward` there."""
        predictors, vectors, widths = [np.ones(len(units))], np.empty(units.shape), np.ones(len(units))
        for index, own, each in zip(self.order, units.T, self.regressions, strict=True):
            width = each.width(predictors)
            vectors[:, index] = each.mean(predictors) + width * own
            widths *= width / each.scatter
            predictors += each.predictors(vectors[:, index], own)
        return vectors, -np.log(widths)


def loosest_first(covariance: Array, scales: Array) -> tuple[np.ndarray, Array]:
    """The order of the parameters by decreasing conditional error over ``scales``, and those ratios."""
    conditional, order, errors = covariance / np.outer(scales, scales), list[int](), []
    for _ in scales:
        variances = np.diag(conditional).copy()
        variances[order] = -np.inf
        order.append(k := int(variances.argmax()))
        variance = max(variances[k], 1e-300)
        errors.append(np.sqrt(variance))
        conditional = conditional - np.outer(conditional[k], conditional[k] / variance)
    return np.array(order), np.array(errors)


def _regress(values: Array, predictors: Array, effective: float) -> _Regression:
    """Regress stepwise, adding the product of a term and a predictor that most reduces the residuals."""
    terms: list[tuple[int, ...]] = [(j,) for j in range(predictors.shape[1])]
    basis, axes = predictors, np.linalg.qr(predictors)[0]
    residual = values - axes @ (axes.T @ values)
    for _ in range(min(_MOST_TERMS, int(effective / 10))):
        overlaps = np.abs(basis.T @ (predictors * residual[:, None])) / np.sqrt((basis**2).T @ predictors**2)
        overlaps[[len(term) == _MAX_DEGREE for term in terms]] = 0
        left, right = np.unravel_index(np.argsort(-overlaps, axis=None)[:_SHORTLIST], overlaps.shape)
        products = basis[:, left] * predictors[:, right]
        orthogonal = products - axes @ (axes.T @ products)
        norms = np.linalg.norm(orthogonal, axis=0)
        # Against each product's own noise, which a few samples in the tails could dominate.
        scores = np.abs(residual @ orthogonal) / (
            np.sqrt((residual**2 + residual.var()) @ orthogonal**2 / 2) + 1e-300
        )
        scores[(overlaps[left, right] == 0) | (norms < 1e-6 * np.linalg.norm(products, axis=0))] = 0
        if scores[k := scores.argmax()] * np.sqrt(effective / len(values)) < _SIGNIFICANT:
            break
        terms.append((*terms[left[k]], int(right[k])))
        basis, axes = (
            np.column_stack([basis, products[:, k]]),
            np.column_stack([axes, orthogonal[:, k] / norms[k]]),
        )
        residual = residual - axes[:, -1] * (axes[:, -1] @ residual)
    factors = np.array([term + (0,) * (max(map(len, terms)) - len(term)) for term in terms])  # 0 is all ones
    weights = np.linalg.lstsq(basis, values, rcond=None)[0].astype(float)
    return _Regression(factors, weights, max(residual.std(), 1e-150))


def _with_growth(each: _Regression, rest: Array, predictors: list[Array], effective: float) -> _Regression:
    """Let the width depend, stepwise, on the predictors that correlate with the residuals' size."""
    rows, growth = np.array(predictors), np.zeros(len(predictors))
    powers = np.mean(rows**2, axis=1)
    for _ in range(len(rows)):
        sizes = np.abs(rest / each.width(predictors))  # the tails would dominate squares
        if not sizes.std() > 0:
            break
        slopes = rows @ (sizes / sizes.mean() - 1) / len(rest) / np.maximum(powers, 1e-300)
        scores = np.abs(slopes) * np.sqrt(powers * effective) * sizes.mean() / sizes.std()
        if scores[k := scores.argmax()] < _SIGNIFICANT:
            break
        growth[k] += slopes[k]
        each = each._replace(growth=growth.copy())
        each = each._replace(scatter=each.scatter * float(np.std(rest / each.width(predictors))))
    return each
