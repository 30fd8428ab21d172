// The shared kernels for one instruction set. The build compiles this file once for each, with
// GP_NAMESPACE naming it.
#include "engine.h"

#include "simd.h"
// The shared sources come after the description of the machine.
#include "products.h"
#include "../adjoint.cuh"
#include "../cholesky.cuh"
#include "../cholesky_adjoint.cuh"
#include "../pack.cuh"
#include "../particles.cuh"
#include "job_table.h"
#include "max_stable.h"

namespace GP_NAMESPACE {

template <class T, bool Boxed, bool Gradient> struct Stages {
  typedef Tile<Alone, T> Points;

  static Needs needs(const Batch& batch, long long id) {
    const Problem p = problem_at(batch, id);
    const int n = int(p.size - p.given);
    const Points tile(nullptr, n);
    constexpr long long item = sizeof(T);
    const long long scratch = Gradient ? SlopeSums<T, Boxed>::scratch(tile) : 0;
    return Needs{
        8 * Matrix(nullptr, int(p.size)).length(), item * Packed<T>(nullptr, n).length(Gradient),
        item * (tile.length(Boxed, Gradient) + scratch), Gradient ? item * tile.sums_length() : 0,
        n > 0 && !batch.standard ? batch.shifts * tile.per_shift(p) : 0};
  }

  static bool prepare(const Batch& batch, long long id, const Shared& shared) {
    const Problem p = problem_at(batch, id);
    const int n = int(p.size);
    const Factor f(shared.factor, n);
    gather_rows<Alone>(batch, id, p, f);
    gather_covariance<Alone>(batch, p, f, Portion{});
    for (int first = 0; first < n; first += cholesky_block) {
      factorise_block<Alone, Boxed>(batch, id, p, f, first);
      update_trailing<Alone>(f, first, first + cholesky_block, n, Portion{});
    }
    if (batch.status[id] == failed) return false;
    write_density<Alone>(batch, id, p, f);
    if (batch.standard) {
      write_standard<Alone>(batch, id, p, f, Portion{});
      return false;
    }
    const Packed<T> packed(static_cast<T*>(shared.packed), int(p.size - p.given));
    pack_rows<Alone>(batch, id, p, f, packed);
    pack_factor<Alone>(batch, p, f, packed, Portion{});
    if (Gradient) start_slopes<Alone>(Slopes(shared.slopes, n), Portion{});
    return true;
  }

  static double run(const Batch& batch, long long id, const Shared& shared, void* scratch,
                    void* sums, int from, int to) {
    const Problem p = problem_at(batch, id);
    const int n = int(p.size - p.given);
    const Packed<T> packed(static_cast<T*>(shared.packed), n);
    const Points tile(static_cast<T*>(scratch), n);
    SlopeSums<T, Boxed> slopes(tile, n, static_cast<T*>(sums));
    for (int number = from; number < to; ++number) {
      integrate_tile<Alone, T, Boxed, Gradient>(batch, id, p, packed, tile, number,
                                                shared.tile_sums);
      if (Gradient) slopes.add(shared.tile_sums[number].top);
    }
    return slopes.unit;
  }

  static void add(const Batch& batch, long long id, const Shared& shared, const void* sums,
                  double unit) {
    const Problem p = problem_at(batch, id);
    const Points tile(nullptr, int(p.size - p.given));
    fold<Alone, T, Boxed>(p, Slopes(shared.slopes, int(p.size)), static_cast<const T*>(sums),
                          tile.rows, tile.stride, unit, Portion{});
  }

  static void finish(const Batch& batch, long long id, const Shared& shared) {
    const Problem p = problem_at(batch, id);
    const int n = int(p.size);
    const double total =
        n > p.given ? write_logs<Alone>(batch, id, p, shared.tile_sums, Points::per_shift(p)) : 0;
    if constexpr (Gradient) {
      const Factor f(shared.factor, n);
      const Slopes m(shared.slopes, n);
      slopes_in_factor<Alone>(batch, id, p, f, m, total);
      solve_panels<Alone>(f, m, n, 0, n);
      write_slopes<Alone>(batch, id, p, m);
    }
  }

  static Engine table() { return Engine{needs, prepare, run, add, finish}; }
};

template <class T> Engine choose(bool boxed, bool gradient) {
  if (boxed) return gradient ? Stages<T, true, true>::table() : Stages<T, true, false>::table();
  return gradient ? Stages<T, false, true>::table() : Stages<T, false, false>::table();
}

Engine engine(bool single, bool boxed, bool gradient) {
  return single ? choose<float>(boxed, gradient) : choose<double>(boxed, gradient);
}

template <class T> void advance_run(const Walk<T>& walk, long long run) {
  advance<Alone>(walk, run, 0, int(walk.particles));
}

Routines routines() {
  return {engine, draw_fields, advance_run<float>, advance_run<double>, job_table};
}

}  // namespace GP_NAMESPACE
