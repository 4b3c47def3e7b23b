"""Finding equal rows, summing within groups of rows, and giving each row a random multiplier."""

from libc.stdint cimport int32_t, uint16_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

import numpy as np

cdef extern from "compensated.h" nogil:
    void mdd_add_compensated(double* total, double* error, double term)

cdef struct Slot:
    int32_t group  # counted from 1, so that 0 is an empty slot
    uint64_t code


cdef inline uint64_t hash_row(const double[:, :] x, Py_ssize_t row) noexcept nogil:
    cdef uint64_t bits, code = 0
    cdef double value
    cdef Py_ssize_t k
    for k in range(x.shape[1]):
        value = x[row, k] + 0.0  # makes -0 equal to +0
        memcpy(&bits, &value, sizeof(bits))
        code = (code ^ bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15ULL
        code ^= code >> 29
    return code


cdef inline bint same_rows(const double[:, :] x, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(x.shape[1]):
        if x[a, k] != x[b, k]:
            return False
    return True


cdef Slot* enlarged(Slot* table, size_t size, size_t new_size) noexcept nogil:
    """Rehashes an open-addressing table into a larger one and frees it. NULL if out of memory."""
    cdef Slot* larger = <Slot*>calloc(new_size, sizeof(Slot))
    cdef size_t old, place
    for old in range(size if larger else 0):
        if table[old].group:
            place = table[old].code & (new_size - 1)
            while larger[place].group:
                place = (place + 1) & (new_size - 1)
            larger[place] = table[old]
    free(table)
    return larger


def distinct_rows(const double[:, :] x, Py_ssize_t limit):
    """Groups equal rows with a hash table, in O(n).

    Returns each row's group and each group's first row, or None if there are over `limit` groups.
    """
    groups_array = np.empty(x.shape[0], dtype=np.intp)
    firsts_array = np.empty(limit + 1, dtype=np.intp)
    cdef Py_ssize_t[::1] groups = groups_array, firsts = firsts_array
    cdef Py_ssize_t row, count = 0
    cdef size_t place, size = 1024
    cdef uint64_t code
    cdef Slot* table = enlarged(NULL, 0, size)
    with nogil:
        for row in range(x.shape[0]):
            if not table or count > limit:
                break
            code = hash_row(x, row)
            place = code & (size - 1)
            while table[place].group and not (
                table[place].code == code and same_rows(x, row, firsts[table[place].group - 1])
            ):
                place = (place + 1) & (size - 1)
            if not table[place].group:
                firsts[count] = row
                count += 1
                table[place] = Slot(<int32_t>count, code)
            groups[row] = table[place].group - 1
            # A small table is kept sparse, since every collision is a mispredicted branch.
            if <size_t>count * (16 if size < 65536 else 2) > size:
                table = enlarged(table, size, 4 * size)
                size *= 4
    if not table:
        raise MemoryError("not enough memory to look for repeated rows")
    free(table)
    return None if count > limit else (groups_array, firsts_array[:count].copy())


def group_sums(const double[:, :] v, const Py_ssize_t[::1] groups, Py_ssize_t count):
    """The sum of the rows of v in each of `count` groups, with compensated rounding."""
    parts = np.zeros((2, v.shape[1], count))
    cdef double[:, ::1] sums = parts[0], errors = parts[1]
    cdef Py_ssize_t row, column, group
    if groups.shape[0] != v.shape[0]:
        raise ValueError("the groups do not fit the rows")
    for row in range(groups.shape[0]):
        if not 0 <= groups[row] < count:
            raise ValueError("a group number is out of range")
    with nogil:
        for column in range(v.shape[1]):
            for row in range(v.shape[0]):
                group = groups[row]
                mdd_add_compensated(&sums[column, group], &errors[column, group], v[row, column])
    return (parts[0] + parts[1]).T


def two_point_values(const uint16_t[::1] bits, uint16_t threshold, double low, double high):
    """`low` where the bits are below the threshold, and `high` elsewhere, without a branch."""
    out = np.empty(bits.shape[0])
    cdef double[::1] values = out
    cdef double choices[2]
    cdef Py_ssize_t row
    choices[0], choices[1] = high, low
    with nogil:
        for row in range(bits.shape[0]):
            values[row] = choices[bits[row] < threshold]
    return out
