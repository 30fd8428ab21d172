// The matrix products that a GPU does in its own way. Both factors go through shared memory, 16
// bytes to a load, and each thread keeps a tile of the result in registers. cpu/products.h does the
// same ones with SIMD.
#pragma once
#include "layout.cuh"

namespace gpu {

// The numbers that one instruction moves.
template <class T> struct alignas(16) Wide {
  static constexpr int size = 16 / sizeof(T);
  T at[size];
};

// A panel's rows by a tile's 64 columns: result[r][c] is the sum over k of left[k][r] right[k][c].
// Every warp covers the whole result, for its own share of k. In float32 a thread has 8 by 8 sums,
// so 4 loads feed 64 multiply-adds.
template <class T> class BlockProduct {
 public:
  static constexpr int rows = Tuning<T>::panel, columns = TileBlock::size;
  static constexpr int depth = rows;  // values of k that shared memory holds
  static constexpr int wide = Wide<T>::size;

  struct Stage {
    Wide<T> left[depth][rows / wide], right[depth][columns / wide];
  };
  GP_INLINE static Stage& stage() {
    __shared__ Stage memory;
    return memory;
  }

  GP_INLINE BlockProduct() {
    GP_UNROLL
    for (int r = 0; r < own_rows; ++r) {
      GP_UNROLL
      for (int c = 0; c < own_columns; ++c) sums[r][c] = 0;
    }
  }

  // Adds the product of what has been staged. Afterwards the stage may be filled again.
  GP_INLINE void add_staged() {
    constexpr int steps = depth / 4;
    __syncthreads();
    GP_NO_UNROLL
    for (int k = threadIdx.x / 32 * steps; k < depth; k += blockDim.x / 32 * steps) {
      GP_UNROLL
      for (int step = 0; step < steps; ++step) add_outer(k + step);
    }
    __syncthreads();
  }

  // Adds up the warps in their order, and gives the result by rows. It replaces the right factor.
  GP_INLINE T* collect() const {
    GP_NO_UNROLL
    for (int warp = 0; warp < blockDim.x / 32; ++warp) {
      if (threadIdx.x / 32 == warp) add_to_result(warp == 0);
      __syncthreads();
    }
    return stage().right[0][0].at;
  }

 private:
  // A warp is 4 threads down by 8 across. Neighbours take neighbouring loads, so no banks clash.
  static constexpr int own_rows = rows / 4, own_columns = columns / 8;
  T sums[own_rows][own_columns];

  GP_INLINE static int wide_row(int r) { return r / wide * 4 + threadIdx.x % 32 / 8; }
  GP_INLINE static int wide_column(int c) { return c / wide * 8 + threadIdx.x % 8; }

  GP_INLINE void add_outer(int k) {
    Wide<T> left[own_rows / wide], right[own_columns / wide];
    GP_UNROLL
    for (int r = 0; r < own_rows; r += wide) left[r / wide] = stage().left[k][wide_row(r)];
    GP_UNROLL
    for (int c = 0; c < own_columns; c += wide) right[c / wide] = stage().right[k][wide_column(c)];
    GP_UNROLL
    for (int r = 0; r < own_rows; ++r) {
      GP_UNROLL
      for (int c = 0; c < own_columns; ++c)
        sums[r][c] += left[r / wide].at[r % wide] * right[c / wide].at[c % wide];
    }
  }

  GP_INLINE void add_to_result(bool is_first) const {
    GP_UNROLL
    for (int r = 0; r < own_rows; ++r) {
      GP_UNROLL
      for (int c = 0; c < own_columns; c += wide) {
        Wide<T>& place = stage().right[wide_row(r) * wide + r % wide][wide_column(c)];
        Wide<T> total = is_first ? Wide<T>{} : place;
        GP_UNROLL
        for (int e = 0; e < wide; ++e) total.at[e] += sums[r][c + e];
        place = total;
      }
    }
  }
};

// Copies the first `count` rows of a matrix to the stage, and fills the rest of it with zeros.
template <class T, int Rows, int Width>
GP_INLINE void stage_rows(Wide<T> (&to)[Rows][Width], const T* from, int count) {
  const Wide<T>* source = reinterpret_cast<const Wide<T>*>(from);
  // A thread asks for two loads before it waits for either.
  constexpr int half = Rows * Width / 2;
  GP_UNROLL_LOOP
  for (unsigned i = threadIdx.x; i < half; i += blockDim.x) {
    const Wide<T> one = i < count * Width ? source[i] : Wide<T>{};
    const Wide<T> other = i + half < count * Width ? source[i + half] : Wide<T>{};
    to[i / Width][i % Width] = one;
    to[i / Width + Rows / 2][i % Width] = other;
  }
}

template <class T> struct Products {
  static constexpr int strip = 8;  // rows of a panel that take its finished rows together

  // Row r of the result is the sum over k below `count` of panel[k][r] * (row k of a tile). The
  // result and the corner stay in shared memory until the next product.
  GP_INLINE Panel<T> multiply(const T* panel, const T* tile_rows, int count, const T* corner) {
    typedef BlockProduct<T> Product;
    auto& stage = Product::stage();
    Product product;
    __syncthreads();
    GP_NO_UNROLL
    for (int k = 0; k < count; k += Product::depth) {
      stage_rows(stage.left, panel + k * Product::rows, count - k);
      stage_rows(stage.right, tile_rows + k * Product::columns, count - k);
      product.add_staged();
    }
    stage_rows(stage.left, corner, Product::depth);
    return {product.collect(), stage.left[0][0].at};
  }

  // At this thread's point, adds the panel's rows from `from` to `to` to the strip at `first`.
  GP_INLINE void add_to_strip(int first, int from, int to) {
    constexpr int wide = Wide<T>::size;
    auto& stage = BlockProduct<T>::stage();
    auto value = [&](int r) -> T& {
      return stage.right[r][threadIdx.x / wide].at[threadIdx.x % wide];
    };
    T sums[strip] = {};
    GP_UNROLL_LOOP
    for (int k = from; k < to; ++k) {
      GP_UNROLL
      for (int r = 0; r < strip; r += wide) {
        const Wide<T> entries = stage.left[k][(first + r) / wide];
        GP_UNROLL
        for (int e = 0; e < wide; ++e) sums[r + e] += entries.at[e] * value(k);
      }
    }
    GP_UNROLL
    for (int r = 0; r < strip; ++r) value(first + r) += sums[r];
  }
};

// From the block of m on the diagonal that starts at `first`, takes what the rows below it add.
// Two threads share each entry.
template <class Team> GP_INLINE void subtract_below(Matrix f, Matrix m, int first, int n) {
  static_assert(Team::size == 2 * factor_panel * factor_panel, "two threads for each entry");
  const int half = Team::rank() % 2, entry = Team::rank() / 2;
  const int i = first + entry % factor_panel, j = first + entry / factor_panel;
  double sum = 0;
  GP_UNROLL_LOOP
  for (int k = first + factor_panel + half; k < n; k += 2) sum += f.column(j)[k] * m.column(k)[i];
  sum += __shfl_xor_sync(0xffffffffu, sum, 1);
  if (half == 0) m.column(j)[i] -= sum;
}

// Stages some of a tile's points so that they run along k. row(c) gives the tile's row for column c
// of the stage, or null. weight(q) multiplies the point q.
template <class T, int Rows, int Width, class Row, class Weight>
GP_INLINE void stage_points(Wide<T> (&to)[Rows][Width], int first_point, Row row, Weight weight) {
  constexpr int wide = Wide<T>::size, columns = Width * wide;
  const int c = threadIdx.x % columns;
  const T* source = row(c);
  GP_UNROLL_LOOP
  for (int k = threadIdx.x / columns * wide; k < Rows; k += blockDim.x / columns * wide) {
    const int q = first_point + k;
    const Wide<T> values = source ? *reinterpret_cast<const Wide<T>*>(source + q) : Wide<T>{};
    GP_UNROLL
    for (int e = 0; e < wide; ++e) to[k + e][c / wide].at[c % wide] = values.at[e] * weight(q + e);
  }
}

// One block of the sums, over a run's points, of each draw times each weighted slope. The radius
// follows the n draws as one more, and the slopes in the lower limits follow the others likewise.
// Tiles lie `spacing` apart. It returns the log2 of the unit of the sums.
template <class T, bool Boxed>
GP_INLINE double sum_slopes(Tile<TileBlock, T> tile, long long spacing, const TileSums* tile_sums,
                            int tiles, int n, int first_draw, int first_slope, T* sums) {
  typedef BlockProduct<T> Product;
  constexpr int points = Tile<TileBlock, T>::points;
  T unit = -T(infinity());
  for (int t = 0; t < tiles; ++t) unit = register_max(unit, T(tile_sums[t].top));

  auto draw = [&](int r) -> const T* {
    const int j = first_draw + r;
    return j < n ? tile.draws() + j * points : j == n ? tile.radius() : nullptr;
  };
  auto slope = [&](int c) -> const T* {
    const int i = first_slope + c;
    if (i < n) return tile.log_slope() + i * points;
    return Boxed && i < 2 * n ? tile.lower_log_slope() + (i - n) * points : nullptr;
  };
  Product product;
  for (int t = 0; t < tiles; ++t, tile.base += spacing) {
    const T top = T(tile_sums[t].top);
    if (!(top > -T(infinity()))) continue;
    const T scale = exp2(top - unit);
    GP_NO_UNROLL
    for (int q = 0; q < points; q += Product::depth) {
      stage_points(Product::stage().left, q, draw, [](int) { return T(1); });
      stage_points(Product::stage().right, q, slope,
                   [&](int point) { return scale * tile.weight()[point]; });
      product.add_staged();
    }
  }

  const T* result = product.collect();
  for (int at = threadIdx.x; at < Product::rows * Product::columns; at += blockDim.x) {
    const int j = first_draw + at / Product::columns, i = first_slope + at % Product::columns;
    if (j < n && i < n) sums[(long long)j * tile.stride + i] = result[at];
    if (j == n && i < (Boxed ? 2 * n : n))
      sums[(long long)(tile.rows + i / n) * tile.stride + i % n] = result[at];
  }
  return unit;
}

}  // namespace gpu
