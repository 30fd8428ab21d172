// The matrix products that a CPU does in its own way, with their sums in SIMD registers.
// gpu_products.cuh does the same ones through shared memory.
#pragma once
#include "../layout.cuh"

namespace GP_NAMESPACE {

template <class T> class Products {
  static constexpr int rows = Tuning<T>::panel, points = Tile<Alone, T>::points;
  alignas(64) T values[rows * points];

 public:
  static constexpr int strip = rows;  // a panel is so short that it is not cut further

  // Row r of the result is the sum over k below `count` of panel[k][r] * (row k of a tile).
  GP_ROUTINE Panel<T> multiply(const T* panel, const T* tile_rows, int count, const T* corner) {
    typedef ProductLanes<T> V;
    for (int part = 0; part < points; part += V::width) {
      V sums[rows];
      clear(sums);
      accumulate(sums, panel, 1, rows, tile_rows + part, points, count);
      GP_UNROLL
      for (int r = 0; r < rows; ++r) sums[r].store(values + r * points + part);
    }
    return {values, corner};
  }
};

// From the block of m on the diagonal that starts at `first`, takes what the rows below it add.
template <class Team> GP_INLINE void subtract_below(Matrix f, Matrix m, int first, int n) {
  typedef ProductLanes<double> V;
  const int last = first + factor_panel;
  for (int i = first; i < last; i += V::width) {
    V sums[factor_panel];
    clear(sums);
    accumulate(sums, f.column(first) + last, f.stride, 1, m.column(last) + i, m.stride, n - last);
    GP_UNROLL
    for (int r = 0; r < factor_panel; ++r)
      (V::load(m.column(first + r) + i) - if_less(V::count_from(i), last, sums[r], 0))
          .store(m.column(first + r) + i);
  }
}

// The sums over a run's points of each draw times each weighted slope, a tile at a time.
template <class T, bool Boxed> class SlopeSums {
  static constexpr int panel = Tuning<T>::panel, points = Tile<Alone, T>::points;
  const Tile<Alone, T> tile;
  const int n;
  T *const sums, *const transposed;

  // Copies weighted rows of the tile so that lanes run along the coordinates, not the points.
  // The padding is left as it is: it only reaches sums that nothing reads.
  GP_ROUTINE void transpose(const T* rows, T scale) const {
    for (int q = 0; q < points; ++q) {
      const T weight = scale * tile.weight()[q];
      T* out = transposed + q * tile.stride;
      for (int i = 0; i < n; ++i) out[i] = weight * rows[i * points + q];
    }
  }

  // Row r of `to` becomes kept times itself, plus the sum over points of rows[r] * transposed.
  template <int Rows> GP_ROUTINE void add_outer(const T* rows, int from, T kept, T* to) const {
    typedef ProductLanes<T> V;
    for (int i = from / V::width * V::width; i < tile.stride; i += V::width) {
      V parts[Rows];
      clear(parts);
      accumulate(parts, rows, points, 1, transposed + i, tile.stride, points);
      GP_UNROLL
      for (int r = 0; r < Rows; ++r) {
        T* out = to + r * tile.stride + i;
        (kept != 0 ? parts[r] + kept * V::load(out) : parts[r]).store(out);
      }
    }
  }

 public:
  double unit = -infinity();  // the sums are in units of 2 to this power

  // The scratch space follows the tile's own.
  static long long scratch(Tile<Alone, T> tile) { return (long long)points * tile.stride; }
  SlopeSums(Tile<Alone, T> tile, int n, T* sums)
      : tile(tile), n(n), sums(sums), transposed(tile.base + tile.length(Boxed, true)) {}

  // Adds what is now in the tile, whose weights are in units of 2^top.
  void add(double top) {
    const double next = top > unit ? top : unit;
    const T kept = T(unit > -infinity() ? exp2(unit - next) : 0);
    const T scale = T(top > -infinity() ? exp2(top - next) : 0);
    unit = next;
    transpose(tile.log_slope(), scale);
    for (int j = 0; j < n; j += panel)
      add_outer<panel>(tile.draws() + j * points, j, kept, sums + j * tile.stride);
    add_outer<1>(tile.radius(), 0, kept, sums + tile.rows * tile.stride);
    if constexpr (Boxed) {
      transpose(tile.lower_log_slope(), scale);
      add_outer<1>(tile.radius(), 0, kept, sums + (tile.rows + 1) * tile.stride);
    }
  }
};

}  // namespace GP_NAMESPACE
