// Where one problem keeps its numbers. Buffers are padded, so that whole lanes and whole panels
// may run past the last row. gpu_pot/backends/cuda/layout.py mirrors the sizes.
#pragma once
#include "batch.cuh"
#include "lanes.cuh"

namespace GP_NAMESPACE {

GP_INLINE Problem problem_at(const Batch& batch, long long id) {
  const long long* row = batch.table + 8 * id;
  return Problem{row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7]};
}

// A float64 matrix by columns, followed by a few vectors.
struct Matrix {
  static constexpr int vectors = 8;
  double* base;
  int stride, columns;

  GP_INLINE Matrix(double* memory, int size) : base(memory) {
    // An odd number of cache lines, so that a row does not fall in a few cache sets.
    stride = round_up(size + ProductLanes<double>::width, 16) + 8;
    columns = size + factor_panel;
  }
  GP_INLINE long long length() const { return (long long)stride * (columns + vectors); }
  GP_INLINE double* column(int j) const { return base + (long long)j * stride; }
  GP_INLINE double* vector(int v) const { return column(columns + v); }
};

// The Cholesky factor, and what is known of each row. Everything is in the factor's order.
struct Factor : Matrix {
  using Matrix::Matrix;
  GP_INLINE double* lower() const { return vector(0); }
  GP_INLINE double* upper() const { return vector(1); }
  GP_INLINE double* variance() const { return vector(2); }  // given the rows so far
  GP_INLINE double* floor() const { return vector(3); }     // a variance that counts as zero
  GP_INLINE double* expected() const { return vector(4); }  // mean, at typical earlier values
  GP_INLINE double* mean() const { return vector(5); }      // mean, given the given rows
  GP_INLINE double* value() const { return vector(6); }     // standardised value of a given row
  // A row with no variance left only narrows the interval of an earlier one: its lead.
  GP_INLINE double* lead() const { return vector(7); }
};

// The integrand's input: the free rows of the factor over their diagonal, panel by panel.
template <class T> struct Packed {
  static constexpr int panel = Tuning<T>::panel;
  T* base;
  int rows;

  GP_INLINE Packed(T* memory, int size) : base(memory), rows(round_up(size, panel)) {}
  GP_INLINE long long length(bool gradient) const {
    return (long long)rows * (5 + (gradient ? 2 : 1) * rows);
  }
  GP_INLINE T* lower() const { return base; }
  GP_INLINE T* upper() const { return base + rows; }
  GP_INLINE T* width() const { return base + 2 * rows; }
  GP_INLINE T* tilt() const { return base + 3 * rows; }
  GP_INLINE T* waits() const { return base + 4 * rows; }  // 1: the next row has the same lead
  // Entry (first + r, k) is at [k * panel + r].
  GP_INLINE T* row_panel(int first) const { return base + (long long)rows * (5 + first); }
  // Entry (k, first + r) is at [k * panel + r]. Only the adjoint reads these.
  GP_INLINE T* column_panel(int first) const { return row_panel(rows + first); }
};

// A tile is the points that a team takes together. Each row here holds one number for each.
template <class Team, class T> struct Tile {
  static constexpr int points = Team::size * PointLanes<T>::width;
  T* base;
  int rows, stride;

  GP_INLINE Tile(T* memory, int size) : base(memory), rows(round_up(size, Tuning<T>::panel)) {
    stride = round_up(size, ProductLanes<T>::width);
  }
  GP_INLINE long long length(bool boxed, bool gradient) const {
    return (long long)points * (2 + rows * (!gradient ? 1 : boxed ? 5 : 3));
  }
  GP_INLINE T* radius() const { return base; }
  GP_INLINE T* weight() const { return base + points; }
  GP_INLINE T* block(int b) const { return base + (long long)points * (2 + b * rows); }
  GP_INLINE T* draws() const { return block(0); }
  GP_INLINE T* log_slope() const { return block(1); }
  GP_INLINE T* quantile_slope() const { return block(2); }
  GP_INLINE T* lower_log_slope() const { return block(3); }
  GP_INLINE T* lower_quantile_slope() const { return block(4); }
  // The adjoint's sums: a row for each column of the factor, and one for each kind of limit.
  GP_INLINE long long sums_length() const { return (long long)stride * (rows + 2); }
  GP_INLINE static int per_shift(const Problem& p) { return int((p.points + points - 1) / points); }
};

// The rows of a tile that belong to one panel of the factor, while a team works through them.
template <class T> struct Panel {
  T* values;        // at first, what the rows outside the panel add to each
  const T* corner;  // the factor's entries within the panel, laid out as in Packed
};

}  // namespace GP_NAMESPACE
