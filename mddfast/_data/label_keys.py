"""Labels as rows of integers, which do not depend on how the labels are stored or ordered."""

from __future__ import annotations

import hashlib
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mddfast._common.types import Indices

# Two words for each label: its kind and its value, or a 128-bit digest of its text.
Keys: TypeAlias = NDArray[np.uint64]

_WHOLE, _NEGATIVE, _FRACTION = 0, 1, 2


def _keys_of_numbers(labels: Any) -> Keys:
    """A label is the same whether its partition stores it as an integer or as a float."""
    keys = np.empty((len(labels), 2), dtype=np.uint64)
    keys[:, 0] = np.where(labels < 0, _NEGATIVE, _WHOLE)
    if labels.dtype.kind != "f":
        keys[:, 1] = labels.astype(np.uint64)
        return keys
    labels = labels.astype(np.float64)
    whole = (labels == np.trunc(labels)) & (np.abs(labels) < 2.0**63)
    keys[:, 1] = np.where(whole, labels, 0.0).astype(np.int64).view(np.uint64)
    keys[~whole, 0], keys[~whole, 1] = _FRACTION, labels[~whole].view(np.uint64)
    return keys


def _key_of_object(label: Any) -> Any:
    if isinstance(label, Integral | np.bool_) and abs(int(label)) < 2**63:
        return _keys_of_numbers(np.array([int(label)]))[0]
    if isinstance(label, Real) and not isinstance(label, Integral):
        return _keys_of_numbers(np.array([float(label)]))[0]
    text = f"text {label}" if isinstance(label, str) else f"other {label}"
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=16).digest()
    return np.frombuffer(digest, np.uint64)


def keys_of(labels: Any) -> Keys:
    """The key of each label in an array."""
    if labels.dtype.kind in "mM":
        labels = labels.astype(f"{labels.dtype.kind}8[ns]").view(np.int64)
    if labels.dtype.kind in "biuf":
        return _keys_of_numbers(labels)
    return np.array([_key_of_object(label) for label in labels.tolist()], np.uint64)


def are_numbers(keys: Keys) -> bool:
    return not (keys[:, 0] > _FRACTION).any()


def label_order(keys: Keys) -> Indices:
    """The order that sorts numbers by their values, and any other labels by their keys."""
    words = np.ascontiguousarray(keys[:, 1])
    if not are_numbers(keys):
        return np.argsort(words)
    return np.argsort(
        np.where(keys[:, 0] == _FRACTION, words.view(np.float64), words.view(np.int64))
    )
