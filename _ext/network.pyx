"""A fully connected network's values, and their derivatives in its weights.

A layer's weights are a row for each unit, whose last entry is the bias; the layers follow each other in one vector.
Inputs come a row each, with a column for each point.
"""

cimport cython
from cython.parallel cimport prange, threadid
from scipy.linalg.cython_blas cimport dgemm

from rkhsmetamod._ext.loops cimport threads_for
from rkhsmetamod._ext.smooth_loops cimport STRIP, activate, scaled_product

import numpy as np


@cython.final
cdef class Layers:
    """`sizes` counts the inputs, then each hidden layer's units. The output is one linear unit."""

    cdef int[::1] sizes, rows, starts  # a layer's first row among the activations, and its first weight
    cdef int depth
    cdef bint is_tanh
    cdef readonly int n_weights

    def __init__(self, sizes, bint is_tanh):
        sizes = np.array([*sizes, 1], dtype=np.intc)
        if len(sizes) < 2 or sizes.min() < 1:
            raise ValueError("a network needs inputs, and each layer a unit")
        self.sizes, self.depth, self.is_tanh = sizes, len(sizes) - 1, is_tanh
        self.rows = np.cumsum([0, *(sizes + 1)], dtype=np.intc)
        self.starts = np.cumsum([0, *((sizes[:self.depth] + 1) * sizes[1:])], dtype=np.intc)
        self.n_weights = self.starts[self.depth]

    def values(self, const double[::1] weights, const double[:, ::1] inputs, int threads):
        return self.evaluate(weights, inputs, None, None, threads)

    def jacobian(self, const double[::1] weights, const double[:, ::1] inputs, const double[::1] scales,
                 double[:, ::1] out, int threads):
        """Row w of `out` becomes scales[w] times the derivatives in weight w. Returns the values."""
        if not scales.shape[0] == out.shape[0] == self.n_weights or out.shape[1] != inputs.shape[1]:
            raise ValueError("every weight needs a scale and a row, with a column for each point")
        return self.evaluate(weights, inputs, scales, out, threads)

    cdef evaluate(self, const double[::1] weights, const double[:, ::1] inputs, const double[::1] scales,
                  double[:, ::1] jacobian, int threads):
        cdef Py_ssize_t strip, start, j, n = inputs.shape[1], height = self.rows[self.depth + 1]
        cdef int size
        cdef double* units
        cdef bint has_jacobian = jacobian is not None
        if weights.shape[0] != self.n_weights or inputs.shape[0] != self.sizes[0]:
            raise ValueError("the weights or the inputs do not fit the layers")
        threads = threads_for(<double>n * self.n_weights / 8, threads)
        result = np.empty(n)
        cdef double[::1] out = result
        storage = np.empty((threads, 3 * height, STRIP))
        cdef double[:, :, ::1] work = storage
        # NumPy sets the rows of ones: Cython would fill work[:, j, :] as if it were contiguous.
        for j in range(1, self.depth + 1):
            storage[:, self.rows[j] - 1] = 1
        storage[:, 2 * height + self.rows[self.depth]] = 1
        for strip in prange((n + STRIP - 1) // STRIP, nogil=True, num_threads=threads):
            start, units = strip * STRIP, &work[threadid(), 0, 0]
            size = min(<Py_ssize_t>STRIP, n - start)
            for j in range(self.sizes[0]):
                scaled_product(size, 1, &inputs[j, start], units + self.sizes[0] * STRIP, units + j * STRIP)
            self.forward(&weights[0], size, units, units + height * STRIP)
            for j in range(size):
                out[start + j] = units[self.rows[self.depth] * STRIP + j]
            if has_jacobian:
                self.backward(&weights[0], size, units, units + height * STRIP, units + 2 * height * STRIP,
                              &scales[0], &jacobian[0, start], n)
        return result

    cdef void forward(self, const double* weights, int size, double* units, double* slopes) noexcept nogil:
        """Each layer's units are followed by a row of ones, which stays."""
        cdef int layer, j, below, above, stride = STRIP
        cdef double one = 1, zero = 0
        for layer in range(self.depth):
            below, above = self.sizes[layer] + 1, self.sizes[layer + 1]
            dgemm(b"N", b"N", &size, &above, &below, &one, units + self.rows[layer] * STRIP, &stride,
                  <double*>weights + self.starts[layer], &below, &zero, units + self.rows[layer + 1] * STRIP, &stride)
            for j in range(self.rows[layer + 1], self.rows[layer + 1] + (above if layer + 1 < self.depth else 0)):
                activate(self.is_tanh, size, units + j * STRIP, slopes + j * STRIP)

    cdef void backward(self, const double* weights, int size, const double* units, const double* slopes,
                       double* pulls, const double* scales, double* out, Py_ssize_t out_stride) noexcept nogil:
        """`pulls` holds the output's derivatives in each unit's sum. The output's own row is ones, and stays."""
        cdef int layer, i, j, w, below, above, hidden, stride = STRIP
        cdef double one = 1, zero = 0
        for layer in range(self.depth - 1, -1, -1):
            hidden, above = self.sizes[layer], self.sizes[layer + 1]
            below, w = hidden + 1, self.starts[layer]
            for j in range(self.rows[layer + 1], self.rows[layer + 1] + above):
                for i in range(self.rows[layer], self.rows[layer] + below):
                    scaled_product(size, scales[w], pulls + j * STRIP, units + i * STRIP, out + w * out_stride)
                    w += 1
            if layer:
                dgemm(b"N", b"T", &size, &hidden, &above, &one, pulls + self.rows[layer + 1] * STRIP, &stride,
                      <double*>weights + self.starts[layer], &below, &zero, pulls + self.rows[layer] * STRIP, &stride)
                for i in range(self.rows[layer], self.rows[layer] + hidden):
                    scaled_product(size, 1, pulls + i * STRIP, slopes + i * STRIP, pulls + i * STRIP)
