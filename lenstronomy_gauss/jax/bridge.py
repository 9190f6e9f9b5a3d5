"""Callbacks from JAX into numpy code, with custom first derivatives."""

import contextlib
import functools
import importlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from ..mixture import Array

buffer_callback: Any = None
with contextlib.suppress(ImportError):  # it is experimental, and we can do without
    buffer_callback = importlib.import_module("jax.experimental.buffer_callback").buffer_callback

Shape = tuple[int, ...]


class Parameters:
    """The mapping between a pytree of parameters and a flat vector."""

    def __init__(self, tree: Any) -> None:
        self._structure: Any
        paths, self._structure = jax.tree_util.tree_flatten_with_path(tree)
        self._paths = [[step.key if hasattr(step, "key") else step.idx for step in path] for path, _ in paths]
        self._shapes = [jnp.shape(leaf) for _, leaf in paths]
        ends = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        self.spans = [range(*pair) for pair in itertools.pairwise(ends)]
        """The range of indices of each leaf in the vector."""

    def tree(self, vector: Array) -> Any:
        """Rebuild the pytree from a vector, with floats and arrays as its leaves."""
        numbers = vector.tolist()
        return self._structure.unflatten(
            vector[span.start : span.stop].reshape(shape) if shape else numbers[span.start]
            for span, shape in zip(self.spans, self._shapes, strict=True)
        )

    def path(self, index: int) -> list[Any]:
        """The pytree keys of the leaf that contains an element of the vector."""
        return next(path for path, span in zip(self._paths, self.spans, strict=True) if index in span)


def packed(leaves: Sequence[Any]) -> jax.Array:
    """Concatenate the leaves of a pytree into one flat vector."""
    return jnp.concatenate([jnp.ravel(leaf) for leaf in leaves] or [jnp.empty(0)], dtype=float)


def call(fill: Callable[..., None], shapes: Sequence[Shape], *arguments: jax.Array) -> list[jax.Array]:
    """Call ``fill(*outputs, *arguments)`` from JAX, and return the outputs, which have the given shapes.

    ``fill`` must write every element. It receives double-precision arrays, whatever JAX's precision.
    """
    dtype = jnp.result_type(float)
    results = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]

    def by_copy(*inputs: Any) -> list[Any]:
        outputs = [np.empty(shape) for shape in shapes]
        fill(*outputs, *(np.asarray(each).astype(float) for each in inputs))
        return [each.astype(dtype, copy=False) for each in outputs]

    def in_place(_: Any, outputs: list[Any], *inputs: Any) -> None:
        if dtype == np.float64:
            fill(*map(np.asarray, outputs), *map(np.asarray, inputs))
        else:
            for output, values in zip(outputs, by_copy(*inputs), strict=True):
                np.asarray(output)[...] = values

    # The copies that pure_callback makes cost more than a kernel, but only it reaches other devices.
    if buffer_callback is None or jax.default_backend() != "cpu":
        return jax.pure_callback(by_copy, results, *arguments, vmap_method="sequential")
    return buffer_callback(in_place, results, vmap_method="sequential")(*arguments)


def differentiable(
    name: str,
    fill: Callable[..., None],
    shape: Shape,
    parameters: Parameters,
    leaves: Sequence[Any],
    coordinates: Sequence[jax.Array] = (),
) -> jax.Array:
    """Compute an array of the given shape in numpy, as a JAX operation with first derivatives.

    Parameters
    ----------
    name
        The function's name, for error messages.
    fill
        ``fill(varied, value, jacobian, vector, *coordinates)`` writes the value, and a row of the Jacobian
        for each index in ``varied``. Rows beyond those, if there are any, are for the coordinates.
    parameters, leaves
        The layout of the parameter vector, and the parameters' values.
    coordinates
        Flat arrays of positions. Element i affects only element i of the value's last axis.
    """

    def evaluate(varied: list[int], rows: int, leaves: Sequence[Any], coordinates: Sequence[Any]) -> Any:
        shapes = [shape, (rows, *shape)]
        return call(functools.partial(fill, varied), shapes, packed(leaves), *coordinates)

    @jax.custom_jvp
    def function(leaves: Sequence[Any], coordinates: Sequence[Any]) -> jax.Array:
        return evaluate([], 0, leaves, coordinates)[0]

    def refuse(*_: Any) -> None:
        raise NotImplementedError(
            f"{name} has first derivatives only. For the curvature of a likelihood, take J.T @ J from "
            "jax.jacfwd of the residuals; for a lens's second derivatives in position, call its hessian, "
            'as a multi-plane model of Herculens does with kind="direct"'
        )

    def linearised(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        # Only the derivatives that JAX requests are computed, so a fixed parameter costs nothing.
        moving = [i for i, tangent in enumerate(tangents[0]) if not isinstance(tangent, SymbolicZero)]
        shifts = [
            (i, tangent) for i, tangent in enumerate(tangents[1]) if not isinstance(tangent, SymbolicZero)
        ]
        varied = [index for i in moving for index in parameters.spans[i]]
        rows = len(varied) + (len(coordinates) if shifts else 0)
        with_jacobian = jax.custom_jvp(lambda *both: evaluate(varied, rows, *both))
        with_jacobian.defjvp(refuse)  # type: ignore[arg-type]
        value, jacobian = with_jacobian(*primals)
        rates = packed([tangents[0][i] for i in moving])
        change = (rates @ jacobian[: len(varied)].reshape(len(varied), math.prod(shape))).reshape(shape)
        for i, shift in shifts:
            change += jacobian[len(varied) + i] * shift
        return value, change

    function.defjvp(linearised, symbolic_zeros=True)
    return function([jnp.asarray(leaf, float) for leaf in leaves], list(coordinates))
