/* The distance tile for a slow divider and a V of more columns than the fused tile takes.
 *
 * A band is TILE_ROWS rows of a against a part of b, and its distances are kept in a buffer. Two
 * passes over the buffer multiply each group of up to three columns of V, one for each direction,
 * with the sums in registers. Meanwhile each of the first TILE_ROWS passes takes the square roots
 * of one row of the next band, so the divider works alongside the FMA ports. */
#ifndef MDD_DISTANCE_PIPELINED_H
#define MDD_DISTANCE_PIPELINED_H

#include "narrow.h"
#include "squares.h"

enum { BAND_LENGTH = 128, GROUP_COLUMNS = 3, NO_ROW = -1 };

typedef struct {
    weights *distances, *next_squares;
    ptrdiff_t panels;
    ptrdiff_t panel_step; /* between the panels of V, and of its sums */
} band;

INLINE void store_squares(weights *target, const double *rows, const mdd_block *b, ptrdiff_t q)
{
    for (ptrdiff_t p = 0; p < b->rows / PANEL; p++) {
        weights w;
        squared_distances(w, rows, b->x + p * PANEL * q, q);
        EACH_ROW(r) EACH_VECTOR(j) target[p][r][j] = w[r][j];
    }
}

INLINE void take_root(weights *squares, ptrdiff_t panel, int row, int vector)
{
    if (row != NO_ROW)
        squares[panel][row][vector] = root(squares[panel][row][vector]);
}

/* Adds the distances times the values of b's rows to the output of the band's rows. */
INLINE void pass_to_rows(band band, const double *v, double *out, int columns, int root_row)
{
    vec sums[GROUP_COLUMNS][TILE_ROWS];
    EACH_COLUMN(c, columns) EACH_ROW(r) sums[c][r] = splat(0.0);
    for (ptrdiff_t p = 0; p < band.panels; p++, v += band.panel_step) {
        EACH_VECTOR(j) {
            vec values[GROUP_COLUMNS];
            take_root(band.next_squares, p, root_row, j);
            EACH_COLUMN(c, columns) values[c] = load(v + c * PANEL + j * LANES);
            EACH_ROW(r) {
                const vec w = in_register(band.distances[p][r][j]);
                EACH_COLUMN(c, columns) sums[c][r] = multiply_add(w, values[c], sums[c][r]);
            }
        }
    }
    EACH_COLUMN(c, columns) add_lane_sums(out + c * PANEL, sums[c]);
}

/* Adds the distances times the values of the band's rows to the sums of b's rows. */
INLINE void pass_to_panels(band band, const double *row_v, double *out, int columns, int root_row)
{
    vec values[GROUP_COLUMNS][TILE_ROWS];
    EACH_COLUMN(c, columns) EACH_ROW(r) values[c][r] = splat(row_v[c * PANEL + r]);
    for (ptrdiff_t p = 0; p < band.panels; p++, out += band.panel_step) {
        EACH_VECTOR(j) {
            vec sums[GROUP_COLUMNS];
            take_root(band.next_squares, p, root_row, j);
            EACH_COLUMN(c, columns) sums[c] = load(out + c * PANEL + j * LANES);
            EACH_ROW(r) {
                const vec w = in_register(band.distances[p][r][j]);
                EACH_COLUMN(c, columns) sums[c] = multiply_add(w, values[c][r], sums[c]);
            }
            EACH_COLUMN(c, columns) store(out + c * PANEL + j * LANES, sums[c]);
        }
    }
}

/* Both passes for one group, with the roots of rows root_row and root_row + 1 of the next band.
 * `rows` and `part` start at the group's first column. */
INLINE void multiply_group(band band, const mdd_block *rows, const mdd_block *part, int columns,
                           int root_row)
{
    if (root_row >= 0 && root_row < TILE_ROWS) {
        pass_to_rows(band, part->v, rows->out, columns, root_row);
        pass_to_panels(band, rows->v, part->out, columns, root_row + 1);
    } else {
        pass_to_rows(band, part->v, rows->out, columns, NO_ROW);
        pass_to_panels(band, rows->v, part->out, columns, NO_ROW);
    }
}

static void pipelined_sweep(const mdd_block *a, const mdd_block *b, ptrdiff_t q, ptrdiff_t m,
                            double *scratch)
{
    /* The gap of 2 KiB keeps loads from one buffer from aliasing stores to the other. */
    enum { PANELS = BAND_LENGTH / PANEL, GAP = 2048 / sizeof(weights) };
    weights buffers[2 * PANELS + GAP];
    band band = {buffers, buffers + PANELS + GAP, b->rows / PANEL, m * PANEL};

    memset(scratch, 0, (size_t)(b->rows * m) * sizeof(double));
    store_squares(band.distances, a->x, b, q);
    for (ptrdiff_t p = 0; p < band.panels; p++)
        EACH_ROW(r) EACH_VECTOR(j) take_root(band.distances, p, r, j);

    for (ptrdiff_t i = 0; i < a->rows; i += TILE_ROWS) {
        const int has_next = i + TILE_ROWS < a->rows;
        if (has_next)
            store_squares(band.next_squares, a->x + row_offset(i + TILE_ROWS, q), b, q);
        int root_row = has_next ? 0 : TILE_ROWS;
        for (ptrdiff_t c = 0; c < m; root_row += 2) {
            const ptrdiff_t at = row_offset(i, m) + c * PANEL, left = m - c;
            const mdd_block rows = {.v = a->v + at, .out = a->out + at};
            const mdd_block part = {.v = b->v + c * PANEL, .out = scratch + c * PANEL};
            /* Groups of three, then of two, so that no column is left alone. */
            if (left == 2 || left == 4) {
                multiply_group(band, &rows, &part, 2, root_row);
                c += 2;
            } else {
                multiply_group(band, &rows, &part, 3, root_row);
                c += 3;
            }
        }
        weights *finished = band.distances;
        band.distances = band.next_squares;
        band.next_squares = finished;
    }
    add_to_output(b, m, scratch);
}

/* Adds to both blocks, and needs two groups of columns, so that every row gets its roots. */
INLINE void pipelined_distance_tile(const mdd_block *a, const mdd_block *b, ptrdiff_t q,
                                    ptrdiff_t m, double *scratch)
{
    const ptrdiff_t length = part_length(b, BAND_LENGTH);
    for (ptrdiff_t first = 0; first < b->rows; first += length) {
        const mdd_block part = part_of(b, first, length, q, m, m);
        pipelined_sweep(a, &part, q, m, scratch);
    }
}

#endif
