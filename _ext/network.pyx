"""The forward pass of a small, fully connected neural network, and its Jacobian in the weights by backpropagation.

All weights lie in one vector, layer after layer. A layer has a row of weights for each of its units, and the last
entry of the row is the bias. `inputs` has a row for each input, and a column for each point.

The points are taken a strip at a time. The scratch arrays have a row of STRIP values for each unit, from the inputs to
the output. Each layer's rows are followed by a row of ones, so that the bias needs no code of its own.
"""

cimport cython
from cython.parallel cimport prange, threadid
from scipy.linalg.cython_blas cimport dgemm

from rkhsmetamod._ext.loops cimport threads_for
from rkhsmetamod._ext.smooth_loops cimport STRIP, activate, scaled_product

import numpy as np

# The work that one weight at one point counts for, in choosing the number of threads. A lower value keeps more jobs on
# one thread, which saves the cost of waking others.
cdef double WEIGHT_WORK = 0.125


@cython.final
cdef class Layers:
    """The architecture of a network with one linear output. The weights are passed to each call.

    `sizes` lists the number of inputs, and then the number of units in each hidden layer. The hidden units apply tanh
    if `is_tanh`, and otherwise SiLU, z / (1 + exp(-z)).
    """

    cdef int[::1] sizes  # the units in each layer, from the inputs (layer 0) to the output (layer `depth`)
    cdef int[::1] first_rows  # each layer's first row in the scratch arrays
    cdef int[::1] first_weights  # where the weights that lead out of each layer start
    cdef int depth
    cdef bint is_tanh
    cdef readonly int n_weights

    def __init__(self, sizes, bint is_tanh):
        sizes = np.array([*sizes, 1], dtype=np.intc)
        if len(sizes) < 2 or sizes.min() < 1:
            raise ValueError("a network needs inputs, and each layer a unit")
        self.sizes = sizes
        self.depth = len(sizes) - 1
        self.is_tanh = is_tanh
        sizes_with_bias = sizes + 1
        weight_counts = sizes_with_bias[:self.depth] * sizes[1:]
        self.first_rows = np.cumsum([0, *sizes_with_bias], dtype=np.intc)
        self.first_weights = np.cumsum([0, *weight_counts], dtype=np.intc)
        self.n_weights = self.first_weights[self.depth]

    def values(self, const double[::1] weights, const double[:, ::1] inputs, int threads):
        """Return the network's output at each of n points, where `inputs` has the shape (inputs, n)."""
        return self.evaluate(weights, inputs, None, None, threads)

    def jacobian(self, const double[::1] weights, const double[:, ::1] inputs, const double[::1] scales,
                 double[:, ::1] out, int threads):
        """Return the same as `values`, and write to out[w, i] scales[w] times output i's derivative in weight w."""
        if not scales.shape[0] == out.shape[0] == self.n_weights or out.shape[1] != inputs.shape[1]:
            raise ValueError("every weight needs a scale and a row, with a column for each point")
        return self.evaluate(weights, inputs, scales, out, threads)

    cdef evaluate(self, const double[::1] weights, const double[:, ::1] inputs, const double[::1] scales,
                  double[:, ::1] jacobian, int threads):
        """Return the outputs, and fill in `jacobian` unless it is None. The threads share the strips of points."""
        cdef Py_ssize_t n = inputs.shape[1], n_inputs = self.sizes[0]
        cdef Py_ssize_t output_row = self.first_rows[self.depth]
        cdef Py_ssize_t n_rows = self.first_rows[self.depth + 1]
        cdef Py_ssize_t strip, start, layer, j
        cdef int size
        cdef double* units
        cdef double* slopes
        cdef double* deltas
        cdef bint has_jacobian = jacobian is not None
        if weights.shape[0] != self.n_weights or inputs.shape[0] != n_inputs:
            raise ValueError("the weights or the inputs do not fit the layers")
        threads = threads_for(WEIGHT_WORK * n * self.n_weights, threads)
        result = np.empty(n)
        cdef double[::1] out = result

        # Each thread has three arrays of n_rows: `units`, `slopes` and `deltas`. NumPy sets the rows of ones, because
        # Cython would fill work[:, row, :] as if it were contiguous.
        storage = np.empty((threads, 3 * n_rows, STRIP))
        cdef double[:, :, ::1] work = storage
        for layer in range(1, self.depth + 1):
            storage[:, self.first_rows[layer] - 1] = 1
        storage[:, 2 * n_rows + output_row] = 1  # the output's delta, its derivative in itself

        for strip in prange((n + STRIP - 1) // STRIP, nogil=True, num_threads=threads):
            start = strip * STRIP
            size = min(<Py_ssize_t>STRIP, n - start)
            units = &work[threadid(), 0, 0]
            slopes = units + n_rows * STRIP
            deltas = slopes + n_rows * STRIP
            for j in range(n_inputs):  # copy each input in, by multiplying it by the row of ones
                scaled_product(size, 1, &inputs[j, start], units + n_inputs * STRIP, units + j * STRIP)
            self.forward(&weights[0], size, units, slopes)
            for j in range(size):
                out[start + j] = units[output_row * STRIP + j]
            if has_jacobian:
                self.backward(&weights[0], size, units, slopes, deltas, &scales[0], &jacobian[0, start], n)
        return result

    cdef void forward(self, const double* weights, int size, double* units, double* slopes) noexcept nogil:
        """Compute every layer's `units` from the inputs, at `size` points, and the `slopes` of their activations."""
        cdef int layer, row, first_above, n_below, n_above, stride = STRIP
        cdef double one = 1, zero = 0
        for layer in range(self.depth):
            n_below = self.sizes[layer] + 1  # with the row of ones
            n_above = self.sizes[layer + 1]
            first_above = self.first_rows[layer + 1]
            # units above = this layer's weights @ units below
            dgemm(b"N", b"N", &size, &n_above, &n_below, &one, units + self.first_rows[layer] * STRIP, &stride,
                  <double*>weights + self.first_weights[layer], &n_below, &zero, units + first_above * STRIP, &stride)
            if layer + 1 < self.depth:  # the output has no activation
                for row in range(first_above, first_above + n_above):
                    activate(self.is_tanh, size, units + row * STRIP, slopes + row * STRIP)

    cdef void backward(self, const double* weights, int size, const double* units, const double* slopes,
                       double* deltas, const double* scales, double* out, Py_ssize_t out_stride) noexcept nogil:
        """Backpropagate after `forward`, and write the scaled derivatives in weight w to `out + w * out_stride`.

        A unit's *delta* is the output's derivative in the unit's weighted sum, before the activation. The derivative
        in a weight is the delta of the unit above it times the value of the unit below it.
        """
        cdef int layer, below, above, w, first_below, first_above, n_units, n_below, n_above, stride = STRIP
        cdef double one = 1, zero = 0
        for layer in range(self.depth - 1, -1, -1):
            n_units = self.sizes[layer]
            n_below = n_units + 1  # with the row of ones
            n_above = self.sizes[layer + 1]
            first_below = self.first_rows[layer]
            first_above = self.first_rows[layer + 1]
            w = self.first_weights[layer]
            for above in range(first_above, first_above + n_above):
                for below in range(first_below, first_below + n_below):
                    scaled_product(size, scales[w], deltas + above * STRIP, units + below * STRIP, out + w * out_stride)
                    w += 1
            if layer > 0:
                # deltas below = (this layer's weights' @ deltas above) * slopes below
                dgemm(b"N", b"T", &size, &n_units, &n_above, &one, deltas + first_above * STRIP, &stride,
                      <double*>weights + self.first_weights[layer], &n_below, &zero, deltas + first_below * STRIP,
                      &stride)
                for below in range(first_below, first_below + n_units):
                    scaled_product(size, 1, deltas + below * STRIP, slopes + below * STRIP, deltas + below * STRIP)
