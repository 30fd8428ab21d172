// The GPU's entry points, in the order of their launches. The compiler's options choose a
// variant: GP_REAL is float or double, and GP_BOXED and GP_GRADIENT are 0 or 1.
#include "gpu.cuh"
#include "gpu_products.cuh"
// The shared sources come after the description of the machine.
#include "adjoint.cuh"
#include "cholesky.cuh"
#include "cholesky_adjoint.cuh"
#include "pack.cuh"

using namespace gpu;

typedef GP_REAL Real;
constexpr bool boxed = GP_BOXED, gradient = GP_GRADIENT;
typedef Block<128> Rows;  // a block on one problem's matrix
typedef Tile<TileBlock, Real> PointTile;

// Scratch for the `count` problems from `first`. Each has room for a problem of size `largest`.
// `starts` gives two running totals for each problem of the batch: of runs, and of tiles. Where
// problems are too few to fill the card, `parts` blocks share the work on each one's matrix.
#define GP_WORK_ARRAYS(X)    \
  X(const long long, starts) \
  X(double, factors)         \
  X(double, slopes)          \
  X(double, tile_sums)       \
  X(double, units)           \
  X(Real, packed)            \
  X(Real, tiles)             \
  X(Real, sums)
#define GP_WORK_NUMBERS(X) X(first) X(count) X(largest) X(run_tiles) X(parts)

#define GP_ARRAY_PARAMETER(type, name) type *name,
#define GP_NUMBER_PARAMETER(name) long long name,
#define GP_ARRAY_VALUE(type, name) name,
#define GP_NUMBER_VALUE(name) name,
#define GP_ARRAY_FIELD(type, name) type* name;
#define GP_NUMBER_FIELD(name) long long name;

struct Work {
  Batch batch;
  GP_WORK_ARRAYS(GP_ARRAY_FIELD)
  GP_WORK_NUMBERS(GP_NUMBER_FIELD)
};

// One problem, and its share of the scratch.
struct Slot {
  long long id;
  Problem p;
  Factor f;
  Slopes m;
  Packed<Real> packed;
  TileSums* tile_sums;

  GP_INLINE static double* matrix(double* all, const Work& w, long long slot) {
    return all ? all + slot * Matrix(nullptr, int(w.largest)).length() : nullptr;
  }
  GP_INLINE Slot(const Work& w, long long slot)
      : id(w.first + slot),
        p(problem_at(w.batch, id)),
        f(matrix(w.factors, w, slot), int(p.size)),
        m(matrix(w.slopes, w, slot), int(p.size)),
        packed(w.packed + slot * Packed<Real>(nullptr, int(w.largest)).length(gradient),
               int(p.size - p.given)),
        tile_sums(reinterpret_cast<TileSums*>(w.tile_sums) +
                  (w.starts[2 * id + 1] - w.starts[2 * w.first + 1])) {}

  GP_INLINE int free_size() const { return int(p.size - p.given); }
};

enum Total { of_runs = 0, of_tiles = 1 };

// The problem that holds a run or a tile, counted over the whole batch.
GP_INLINE Slot slot_holding(const Work& w, Total total, long long number) {
  long long low = w.first, high = w.first + w.count;
  while (high - low > 1) {
    const long long middle = (low + high) / 2;
    if (w.starts[2 * middle + total] <= number) low = middle;
    else high = middle;
  }
  return Slot(w, low - w.first);
}

// These two serve the kernels that have `parts` blocks for each problem.
GP_INLINE Slot shared_slot(const Work& w) { return Slot(w, blockIdx.x / unsigned(w.parts)); }
GP_INLINE Portion own_portion(const Work& w) {
  return {int(blockIdx.x % unsigned(w.parts)), int(w.parts)};
}

// Every kernel takes the same arguments, and last a range: of columns, runs or tiles.
#define GP_KERNEL(name, least_blocks)                                                             \
  GP_INLINE void name##_body(const Work& w, long long from, long long to);                        \
  extern "C" __global__ void __launch_bounds__(128, least_blocks) name(                           \
      GP_BATCH_ARRAYS(GP_ARRAY_PARAMETER) GP_BATCH_NUMBERS(GP_NUMBER_PARAMETER)                   \
          GP_WORK_ARRAYS(GP_ARRAY_PARAMETER) GP_WORK_NUMBERS(GP_NUMBER_PARAMETER) long long from, \
      long long to) {                                                                             \
    const Work w{{GP_BATCH_ARRAYS(GP_ARRAY_VALUE) GP_BATCH_NUMBERS(GP_NUMBER_VALUE)},             \
                 GP_WORK_ARRAYS(GP_ARRAY_VALUE) GP_WORK_NUMBERS(GP_NUMBER_VALUE)};                \
    name##_body(w, from, to);                                                                     \
  }                                                                                               \
  GP_INLINE void name##_body(const Work& w, long long from, long long to)

GP_KERNEL(start_factors, 4) {
  const Slot s(w, blockIdx.x);
  gather_rows<Rows>(w.batch, s.id, s.p, s.f);
}

GP_KERNEL(gather_columns, 4) {
  const Slot s = shared_slot(w);
  gather_covariance<Rows>(w.batch, s.p, s.f, own_portion(w));
}

// Each pivot depends on the last, so one block finishes a block of columns. If the problem has
// other blocks, they update the later columns in the next launch.
GP_KERNEL(factorise_columns, 3) {
  const Slot s(w, blockIdx.x);
  const int n = int(s.p.size);
  for (int first = int(from); first < at_most(int(to), n); first += cholesky_block) {
    factorise_block<Rows, boxed>(w.batch, s.id, s.p, s.f, first);
    if (w.parts == 1) update_trailing<Rows>(s.f, first, first + cholesky_block, n, Portion{});
  }
}

GP_KERNEL(update_columns, 3) {
  const Slot s = shared_slot(w);
  update_trailing<Rows>(s.f, int(from), int(to), int(s.p.size), own_portion(w));
}

GP_KERNEL(pack_limits, 4) {
  const Slot s(w, blockIdx.x);
  if (w.batch.status[s.id] == failed) return;
  write_density<Rows>(w.batch, s.id, s.p, s.f);
  if (!w.batch.standard) pack_rows<Rows>(w.batch, s.id, s.p, s.f, s.packed);
}

GP_KERNEL(pack_factors, 3) {
  const Slot s = shared_slot(w);
  if (w.batch.status[s.id] == failed) return;
  if (w.batch.standard) return write_standard<Rows>(w.batch, s.id, s.p, s.f, own_portion(w));
  pack_factor<Rows>(w.batch, s.p, s.f, s.packed, own_portion(w));
  if (gradient) start_slopes<Rows>(s.m, own_portion(w));
}

// Three blocks to a multiprocessor leave 168 registers to a thread, which the newest cards outgrow.
#if __CUDA_ARCH__ >= 1000 && GP_BOXED && GP_GRADIENT
constexpr int tile_blocks = 2;
#else
constexpr int tile_blocks = 3;
#endif

// Block b has the b-th piece of the scratch, and takes run from + b. For a gradient it takes tile
// from + b alone, and leaves it there for the next kernel.
GP_KERNEL(integrate_tiles, tile_blocks) {
  constexpr Total total = gradient ? of_tiles : of_runs;
  const Slot s = slot_holding(w, total, from + blockIdx.x);
  if (w.batch.status[s.id] == failed) return;
  const long long spacing = PointTile(nullptr, int(w.largest)).length(boxed, gradient);
  const PointTile tile(w.tiles + blockIdx.x * spacing, s.free_size());
  const int own = int(from + blockIdx.x - w.starts[2 * s.id + total]);
  const int length = gradient ? 1 : int(w.run_tiles);
  const int stop = at_most((own + 1) * length, int(w.batch.shifts) * tile.per_shift(s.p));
  int number = own * length;
  do {
    integrate_tile<TileBlock, Real, boxed, gradient>(w.batch, s.id, s.p, s.packed, tile, number,
                                                     s.tile_sums);
  } while (!gradient && ++number < stop);
}

#if GP_GRADIENT
// The number of a run's first tile within its problem.
GP_INLINE int first_tile(const Work& w, const Slot& s, long long run) {
  return int((run - w.starts[2 * s.id]) * w.run_tiles);
}

// Takes the tiles of the launch before, which began with run `from`. Each run's sums are cut into
// the same number of blocks, and those that lie above the diagonal have nothing to do.
GP_KERNEL(sum_runs, 2) {
  typedef BlockProduct<Real> Product;
  const int down = int(w.largest) / Product::rows + 1;
  const int across =
      round_up((boxed ? 2 : 1) * int(w.largest), Product::columns) / Product::columns;
  const long long run = from + blockIdx.x / (down * across);
  const int first_draw = blockIdx.x / across % down * Product::rows;
  const int first_slope = blockIdx.x % across * Product::columns;
  const Slot s = slot_holding(w, of_runs, run);
  const int n = s.free_size();
  const bool has_radius = first_draw <= n && n < first_draw + Product::rows;
  const bool has_pairs =
      first_draw < n && first_slope < n && first_draw < first_slope + Product::columns;
  if (w.batch.status[s.id] == failed) return;
  if (!has_pairs && !(has_radius && first_slope < (boxed ? 2 : 1) * n)) return;

  const Slot leader = slot_holding(w, of_runs, from);
  const int own = first_tile(w, s, run);
  const long long place = (w.starts[2 * s.id + of_tiles] + own) -
                          (w.starts[2 * leader.id + of_tiles] + first_tile(w, leader, from));
  const PointTile room(nullptr, int(w.largest));
  const long long spacing = room.length(boxed, true);
  const int tiles = at_most(int(w.run_tiles), int(w.batch.shifts) * room.per_shift(s.p) - own);
  const double unit = sum_slopes<Real, boxed>(PointTile(w.tiles + place * spacing, n), spacing,
                                              s.tile_sums + own, tiles, n, first_draw, first_slope,
                                              w.sums + (run - from) * room.sums_length());
  if (first_draw == 0 && first_slope == 0 && threadIdx.x == 0) w.units[run - from] = unit;
}

// Adds up the runs of the launch before, in their order, whatever the size of that launch.
GP_KERNEL(fold_runs, 4) {
  const Slot s = shared_slot(w);
  if (w.batch.status[s.id] == failed) return;
  const PointTile room(nullptr, int(w.largest)), tile(nullptr, s.free_size());
  const long long start = w.starts[2 * s.id], stop = w.starts[2 * s.id + 2];
  for (long long run = start > from ? start : from; run < stop && run < to; ++run)
    fold<Rows, Real, boxed>(s.p, s.m, w.sums + (run - from) * room.sums_length(), tile.rows,
                            tile.stride, w.units[run - from], own_portion(w));
}
#endif

GP_KERNEL(sum_tiles, 4) {
  const Slot s(w, blockIdx.x);
  if (w.batch.status[s.id] == failed) return;
  double total = 0;
  if (s.free_size() > 0)
    total = write_logs<Rows>(w.batch, s.id, s.p, s.tile_sums, PointTile::per_shift(s.p));
  if (gradient) slopes_in_factor<Rows>(w.batch, s.id, s.p, s.f, s.m, total);
}

#if GP_GRADIENT
// Where a problem has several blocks, this comes before `solve_columns` for each panel.
GP_KERNEL(solve_rows, 3) {
  const Slot s = shared_slot(w);
  if (w.batch.status[s.id] == failed) return;
  solve_below<Rows>(s.f, s.m, int(from), int(s.p.size), own_portion(w));
}

GP_KERNEL(solve_columns, 3) {
  const Slot s(w, blockIdx.x);
  if (w.batch.status[s.id] == failed) return;
  if (w.parts == 1) solve_panels<Rows>(s.f, s.m, int(s.p.size), int(from), int(to));
  else solve_corner<Rows>(s.f, s.m, int(from), int(s.p.size));
  if (from == 0) write_slopes<Rows>(w.batch, s.id, s.p, s.m);
}
#endif
