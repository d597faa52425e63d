"""Products with `torch.sparse` matrices, rewritten in operators that the tracer follows.

The pattern of a matrix must be constant. Its values may depend on the input, if it was made by
`torch.sparse_coo_tensor` and is only transposed, coalesced, multiplied or made dense.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from scipy import sparse
from torch import Tensor

from spatialfx.sparse import SparseMatrix

_PRODUCTS = {"_sparse_mm", "mm", "spmm", "mv", "matmul", "__matmul__"}


class Entries(NamedTuple):
    """A matrix as the sum of `values` at `rows` and `columns`."""

    rows: Tensor
    columns: Tensor
    values: Tensor
    shape: tuple[int, int]

    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values, self.shape[::-1])


class SparseProducts:
    """Stands in for the torch functions that make and use sparse matrices during one trace.

    Args:
        depends: Whether a dense tensor depends on the input.
    """

    def __init__(self, depends: Callable[[Tensor], bool]) -> None:
        self._depends = depends
        self._varying: dict[int, tuple[Tensor, Entries]] = {}  # the tensor keeps its id taken

    def varies(self, tensor: Tensor) -> bool:
        """Whether this is the placeholder of a sparse matrix whose values depend on the input."""
        return id(tensor) in self._varying

    def rewrite(self, name: str, args: Any, kwargs: dict[str, Any]) -> Tensor | None:
        """The result of a torch function, or None if it is not one that is rewritten."""
        if name == "sparse_coo_tensor":
            return self._make(*args, **kwargs)
        if name in _PRODUCTS and len(args) == 2 and not kwargs:
            left, right = args
            if _is_sparse(left) and self._is_factor(right, left):
                return self._product(self._entries(left), right)
            if _is_sparse(right) and self._is_factor(left, right):
                return self._product(self._entries(right).transposed(), left.t()).t()
        if len(args) == 1 and self.varies(args[0]):
            entries = self._entries(args[0])
            if name in ("t", "coalesce"):
                return self._placeholder(entries.transposed() if name == "t" else entries)
            if name == "to_dense":
                zeros = entries.values.new_zeros(entries.shape)
                return zeros.index_put(entries[:2], entries.values, accumulate=True)
        return None

    def _make(self, indices: Any, values: Any, size: Any = None, **_: Any) -> Tensor | None:
        if not (isinstance(values, Tensor) and values.ndim == 1 and self._depends(values)):
            return None
        indices = torch.as_tensor(indices)
        if len(indices) != 2 or self._depends(indices):
            return None
        rows, columns = map(int, indices.amax(1) + 1 if size is None else size)
        return self._placeholder(Entries(indices[0], indices[1], values, (rows, columns)))

    def _placeholder(self, entries: Entries) -> Tensor:
        empty = torch.zeros(entries.shape, dtype=entries.values.dtype, layout=torch.sparse_coo)
        self._varying[id(empty)] = empty, entries
        return empty

    def _is_factor(self, dense: Any, matrix: Tensor) -> bool:
        plain = isinstance(dense, Tensor) and dense.layout == torch.strided and dense.ndim <= 2
        return plain and (self._depends(dense) or self.varies(matrix))

    def _entries(self, matrix: Tensor) -> Entries:
        if self.varies(matrix):
            return self._varying[id(matrix)][1]
        whole = matrix.detach().to_sparse_coo().coalesce()
        rows, columns = whole.indices()
        return Entries(rows, columns, whole.values(), (whole.shape[0], whole.shape[1]))

    def _product(self, entries: Entries, dense: Tensor) -> Tensor:
        if dense.ndim == 1:
            return self._product(entries, dense[:, None])[:, 0]
        rows, columns, values, shape = entries
        if not self._depends(values):
            at = rows.numpy(), columns.numpy()
            return SparseMatrix(sparse.coo_array((values.numpy(), at), shape)) @ dense
        terms = values[:, None] * dense.index_select(0, columns)
        return terms.new_zeros(shape[0], dense.shape[1]).index_add(0, rows, terms)


def _is_sparse(matrix: Any) -> bool:
    return isinstance(matrix, Tensor) and matrix.layout != torch.strided and matrix.ndim == 2
