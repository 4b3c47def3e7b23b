"""A table of Dask rows that acts like a tall array."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mddfast._common.lazy import Lazy
from mddfast._common.numerics import as_table, crossprod, side_by_side, thin_matmul, weighted
from mddfast._common.types import Array
from mddfast._dask.moments import merged_moments, moments_of
from mddfast._dask.recipes import Recipe
from mddfast._dask.spans import Span
from mddfast._data.sample import total


class Form(NamedTuple):
    """A table as combinations in a span, with each row times its weight if `is_weighted`.

    The `coefficients` have the table's shape, but for their first dimension.
    """

    span: Span
    coefficients: Array
    is_weighted: bool = False


def _reshaped(table: Array, shape: tuple[int, ...]) -> Array:
    return table.reshape((len(table), *shape), order="F")


def _joint_moments(table: Array, source: Array, weights: Array | None) -> Any:
    return moments_of(side_by_side([source, as_table(table)]), weights)


def _common_span(forms: Sequence[Form | None]) -> list[Form] | None:
    """The forms in one span, if one of theirs holds all the others."""
    known = [form for form in forms if form is not None]
    span = max((form.span for form in known), key=lambda span: span.width, default=None)
    if span is None or len(known) < len(forms) or not all(span.holds(form.span) for form in known):
        return None
    return [
        Form(span, np.pad(c, [(0, span.width - len(c))] + [(0, 0)] * (c.ndim - 1)), is_weighted)
        for _, c, is_weighted in known
    ]


class LazyTable(Lazy, NDArrayOperatorsMixin):
    """Has a `recipe` for any block of it, and a `form` if it is known to lie in a span."""

    def __init__(
        self, sample: Any, recipe: Recipe, columns: tuple[int, ...], form: Form | None = None
    ) -> None:
        self.sample, self.recipe, self.form = sample, recipe, form
        self.shape = (sample.count, *columns)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __array__(self, *_: object, **__: object) -> Any:
        raise TypeError("A lazy table has no array. Use by_row or total.")

    def __bool__(self) -> bool:
        raise TypeError("A lazy table is neither true nor false.")

    def _mapped(
        self, function: Callable[..., Any], arguments: Sequence[Any], form: Form | None = None
    ) -> LazyTable:
        """`function(*arguments)`, block by block."""
        tables = [one for one in arguments if isinstance(one, LazyTable)]
        recipes = tuple(one.recipe if isinstance(one, LazyTable) else one for one in arguments)
        return self.sample.widest(tables).table(Recipe(function, recipes), form)

    def _linear(self, form: Form, others: Sequence[Any] = ()) -> LazyTable:
        """The table that a form defines."""
        sample, columns = self.sample.widest([self, *others]), form.coefficients.shape[1:]
        span, coefficients = form.span.narrowed(form.coefficients)
        recipe = span.combination(as_table(coefficients))
        if form.is_weighted:
            recipe = Recipe(weighted, (recipe, sample.weights.recipe), recipe.width)
        form = Form(span, coefficients, form.is_weighted)
        return LazyTable(sample, Recipe(_reshaped, (recipe, columns)), columns, form)

    def _rearranged(self, function: Callable[..., Any], argument: Any) -> LazyTable:
        """The same values in another arrangement of columns, which keeps every bit of them."""
        form = self.form
        if form is not None:
            span, coefficients = form.span.narrowed(function(form.coefficients, argument))
            form = Form(span, coefficients, form.is_weighted)
        return self._mapped(function, [self, argument], form)

    def __getitem__(self, key: Any) -> Any:
        """Some columns, lazily, or the rows at an array of positions."""
        if isinstance(key, np.ndarray):
            return self.sample.at_rows(self.recipe, key)
        assert key[0] == slice(None)
        return self._rearranged(getitem, key)

    def reshape(self, *shape: Any, order: str) -> LazyTable:
        rows, *columns = shape[0] if len(shape) == 1 else shape
        assert (rows, order) == (len(self), "F")
        return self._rearranged(_reshaped, tuple(columns))

    def beside(self, others: Sequence[LazyTable]) -> LazyTable:
        forms = _common_span([table.form for table in (self, *others)])
        if not forms or len({form.is_weighted for form in forms}) > 1:
            return self._mapped(_joined, [self, *others])
        coefficients = np.hstack([form.coefficients for form in forms])
        return self._linear(forms[0]._replace(coefficients=coefficients), others)

    def constant(self, value: float) -> LazyTable:
        span = self.sample.span
        return self._linear(Form(span, value * np.eye(span.width)[:, :1]))

    def weighted(self) -> LazyTable:
        if self.form is None or self.form.is_weighted:
            return self._mapped(weighted, [self, self.sample.weights])
        return self._linear(self.form._replace(is_weighted=True))

    def __matmul__(self, matrix: Any) -> LazyTable:
        if self.form is not None:
            return self._linear(self.form._replace(coefficients=self.form.coefficients @ matrix))
        is_thin = self.ndim == matrix.ndim == 2
        return self._mapped(thin_matmul if is_thin else np.matmul, [self, matrix])

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> Any:
        """An operation in place, such as `a -= b`, binds the name to a new table."""
        assert method == "__call__"
        assert out is None or out[0] is self
        tables = [one for one in inputs if isinstance(one, LazyTable)]
        forms = _common_span([table.form for table in tables])
        form = None if forms is None else _linear_result(ufunc, inputs, forms)
        return self._mapped(ufunc, inputs) if form is None else self._linear(form, tables)

    def _measured(self) -> Form:
        """A form, not weighted, in a span whose cross products are known. It may cost a pass."""
        form, sample = self.form, self.sample
        if form is None or form.is_weighted or not form.span.roots:
            parent, weights = sample.span, sample.weights
            moments = total(_joint_moments, self, sample.source, weights, merge=merged_moments)
            own = moments[0].shift[:, parent.width - 1 :].copy()
            shift = np.hstack([parent.shift, own])
            roots = {
                False: moments[0].uncentred_root(shift),
                True: moments[-1].uncentred_root(shift),
            }
            span = Span(Recipe(as_table, (self.recipe,)), own, parent, roots)
            coefficients = np.eye(span.width)[:, parent.width :]
            coefficients[0] = own.sum(axis=0)
            form = self.form = Form(span, _reshaped(coefficients, self.shape[1:]))
        return form

    def root(self, weighted: bool) -> Array:
        span, coefficients, _ = self._measured()
        return _reshaped(span.roots[weighted] @ as_table(coefficients), self.shape[1:])

    def means(self, weighted: bool) -> Array:
        form = self.form
        if form is not None and not form.is_weighted and weighted in form.span.products:
            constant = np.eye(form.span.width)[:, :1]
            means = form.span.cross(constant, as_table(form.coefficients), weighted)
            return _reshaped(means, self.shape[1:])[0]  # type: ignore[arg-type]
        return self.root(weighted)[0]

    def centred(self, weighted: bool) -> LazyTable:
        self.means(weighted)
        assert self.form is not None
        # Dropping the constant first keeps the rounding of a large mean out of the answer.
        coefficients = self.form.coefficients.copy()
        coefficients[0] = 0.0
        deviations = self._linear(self.form._replace(coefficients=coefficients))
        return deviations - deviations.means(weighted)

    def cross(self, other: LazyTable) -> Array:
        if forms := _common_span([self.form, other.form]):
            (span, a, first), (_, b, second) = forms
            if not (first and second) and (known := span.cross(a, b, first or second)) is not None:
                return known * len(self)
        return total(crossprod, self, other)

    def _summable(self) -> Form:
        return self.form if self.form and self.form.span.roots else self._measured()

    def _rotated_sums(self, features: Any, x: LazyTable) -> Array:
        """The features' sums against the whole span, which give those of any table in it."""
        span, _, is_weighted = self._summable()
        if (key := (features.key, is_weighted)) not in span.feature_sums:
            rotated = self._linear(Form(span, span.rotation(is_weighted), is_weighted))
            span.feature_sums[key] = total(features.sums, x, rotated)
        return span.feature_sums[key]

    def feature_sums(self, features: Any, x: LazyTable) -> Array:
        span, coefficients, is_weighted = self._summable()
        return self._rotated_sums(features, x) @ span.coordinates(coefficients, is_weighted)

    def feature_values(
        self, features: Any, x: LazyTable, coefficients: Array, summed: Any
    ) -> LazyTable:
        parent, _, is_weighted = self._summable()
        products = coefficients.T @ self._rotated_sums(summed, x)[: len(coefficients)] / len(self)
        width = coefficients.shape[1]
        values = self.sample.by_row(partial(features.evaluate, x, coefficients))
        span = Span(values.recipe, np.zeros((2, width)), parent, products={is_weighted: products})
        return LazyTable(
            values.sample,
            values.recipe,
            (width,),
            Form(span, np.eye(span.width)[:, parent.width :]),
        )


def _joined(*tables: Array) -> Array:
    return side_by_side(tables)


def _linear_result(ufunc: Any, inputs: Sequence[Any], forms: list[Form]) -> Form | None:
    """The form of a sum, a difference or a multiple of tables, and None for anything else."""
    (span, coefficients, is_weighted), left = forms[0], iter(forms)
    is_sum = ufunc in (np.add, np.subtract)
    if ufunc is np.negative or (is_sum and len(forms) == 2 and is_weighted == forms[1].is_weighted):
        return Form(span, ufunc(*(form.coefficients for form in forms)), is_weighted)
    if len(forms) > 1 or len(inputs) != 2:
        return None
    if ufunc is np.multiply or (ufunc is np.true_divide and isinstance(inputs[0], Lazy)):
        constant: Any = 1.0
    elif is_sum and not is_weighted:
        constant = np.eye(span.width)[0].reshape(-1, *[1] * (coefficients.ndim - 1))
    else:
        return None
    operands = (
        next(left).coefficients if isinstance(one, Lazy) else constant * one for one in inputs
    )
    return Form(span, ufunc(*operands), is_weighted)
