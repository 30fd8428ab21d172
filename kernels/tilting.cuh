// Minimax tilting, with a team on each problem. gpu_pot/probability/tilting.py has the same method
// for arrays, with the same constants, and explains it.
#pragma once
#include "job.cuh"
#include "normal.cuh"

// `standard` and `df` are as in that file. The next four arrays are the results.
#define GP_TILTING_FIELDS(X)     \
  X(const double*, standard)     \
  X(const double*, df)           \
  X(double*, c)                  \
  X(double*, tilt)               \
  X(double*, radius)             \
  X(int*, is_usable)             \
  X(long long, width)            \
  X(long long, tries_iterations) \
  X(long long, tries_factorising)

namespace GP_NAMESPACE {

GP_JOB(Tilting, GP_TILTING_FIELDS)

// One problem in its scratch space. A coordinate of the padding has no limits, and so no effect.
template <class Team> class Saddle {
  typedef ProductLanes<double> V;
  typedef Truncated<V, true> Law;
  enum Vector {
    lower,
    upper,
    variances,  // the problem
    c,
    trial,
    mean,
    variance,
    residual,  // the search, and the laws at its latest point
    root,
    diagonal,
    step,
    half_product,  // a Newton step
    solution,
    remainder,
    direction,
    product,
    scaled,
    vectors
  };
  enum Square { columns, rows, cov, system };

  const int n, stride;
  double* const memory;

  GP_INLINE double* at(Vector v) const { return memory + v * stride; }
  GP_INLINE double* line(Square s, int k) const {
    return memory + (vectors + (long long)s * n + k) * stride;
  }
  GP_INLINE V get(Vector v, int i) const { return V::load(at(v) + i); }
  GP_INLINE void put(Vector v, int i, V x) const { x.store(at(v) + i); }

  // The sum over k from `from` to `to` of factors[k] * (the lanes at i of line k).
  GP_INLINE V combine(Square s, const double* factors, int i, int from, int to) const {
    V even = 0, odd = 0;
    int k = from;
    for (; k + 1 < to; k += 2) {
      even += factors[k] * V::load(line(s, k) + i);
      odd += factors[k + 1] * V::load(line(s, k + 1) + i);
    }
    if (k < to) even += factors[k] * V::load(line(s, k) + i);
    return even + odd;
  }

  GP_INLINE void times_transposed(Vector in, Vector out) const {
    Team::sync();
    GP_SHARE(k, 0, stride, V::width) put(out, k, combine(rows, at(in), k, k, n));
    Team::sync();
  }

  // out = L L' in. Afterwards each thread may read the entries that it shares in.
  GP_APART void times_cov(Vector in, Vector out) const {
    times_transposed(in, half_product);
    GP_SHARE(i, 0, stride, V::width)
      put(out, i, combine(columns, at(half_product), i, 0, at_most(i + V::width, n)));
  }

  GP_INLINE double dot(Vector one, Vector other) const {
    V sum = 0;
    GP_SHARE(i, 0, stride, V::width) sum += get(one, i) * get(other, i);
    return reduce<Team>(sum, Sum());
  }

  GP_INLINE Law law(Vector point, int i, double radius) const {
    const V low = get(lower, i) * radius, high = get(upper, i) * radius;
    return Law(low - get(point, i), high - get(point, i), high - low);
  }

  // Fills in the laws and the residual at a point, and gives the residual's squared length.
  GP_APART double state(Vector point, double radius) const {
    GP_SHARE(i, 0, stride, V::width) {
      const Law here = law(point, i, radius);
      put(mean, i, -here.log_slope());
      put(variance, i, greater(here.variance(), 1e-10));
    }
    times_cov(mean, residual);
    GP_SHARE(i, 0, stride, V::width)
      put(residual, i, get(residual, i) - get(mean, i) - get(point, i));
    return dot(residual, residual);
  }

  // Both solvers find the `solution` x of (root L L' root + diag(diagonal)) x = remainder.
  GP_INLINE void solve_roughly() const {
    GP_SHARE(i, 0, stride, V::width) put(solution, i, 0), put(direction, i, get(remainder, i));
    const double start = fmax(dot(remainder, remainder), 1e-300);
    double squared = start;
    for (int iteration = 0; iteration < 60; ++iteration) {
      GP_SHARE(i, 0, stride, V::width) put(scaled, i, get(root, i) * get(direction, i));
      times_cov(scaled, product);
      GP_SHARE(i, 0, stride, V::width)
        put(product, i, get(root, i) * get(product, i) + get(diagonal, i) * get(direction, i));
      const double length = squared / fmax(dot(direction, product), 1e-300);
      GP_SHARE(i, 0, stride, V::width) {
        put(solution, i, get(solution, i) + length * get(direction, i));
        put(remainder, i, get(remainder, i) - length * get(product, i));
      }
      const double previous = squared;
      squared = fmax(dot(remainder, remainder), 1e-300);
      if (!(squared > 1e-3 * start + 1e-200)) break;
      GP_SHARE(i, 0, stride, V::width)
        put(direction, i, get(remainder, i) + squared / previous * get(direction, i));
    }
  }

  // Factorises the system as U D U', with a unit lower U. Line j holds column j of U D.
  GP_INLINE void solve_directly() const {
    double *multipliers = at(scaled), *inverse_pivots = at(product), *x = at(solution);
    GP_SHARE(i, 0, stride, V::width) put(solution, i, get(remainder, i));
    for (int j = 0; j < n; ++j) {
      Team::sync();
      GP_SHARE(k, 0, j, 1) multipliers[k] = line(system, k)[j] * inverse_pivots[k];
      Team::sync();
      GP_SHARE(i, j / V::width * V::width, stride, V::width) {
        const V entry = get(root, i) * V::load(line(cov, j) + i) * at(root)[j];
        (entry - combine(system, multipliers, i, 0, j)).store(line(system, j) + i);
      }
      Team::sync();
      const double inverse = 1 / (line(system, j)[j] + at(diagonal)[j]), known = x[j] * inverse;
      if (Team::rank() == 0) inverse_pivots[j] = inverse;
      GP_SHARE(i, j + 1, n, 1) x[i] -= line(system, j)[i] * known;
    }
    for (int j = n - 1; j >= 0; --j) {
      Team::sync();
      const double known = x[j] * inverse_pivots[j];
      GP_SHARE(i, 0, j, 1) x[i] -= line(system, i)[j] * known;
    }
    Team::sync();
    GP_SHARE(i, 0, n, 1) x[i] *= inverse_pivots[i];
    Team::sync();
  }

  GP_INLINE void newton_step(bool is_iterative) const {
    GP_SHARE(i, 0, stride, V::width) {
      const V rest = 1 - get(variance, i);
      put(root, i, rest * inverse_root(greater(rest, 1e-300)));
      put(diagonal, i, get(variance, i) + 1e-14 * rest * get(variances, i));
      put(remainder, i, get(root, i) * get(residual, i));
    }
    if (is_iterative) solve_roughly();
    else solve_directly();
    GP_SHARE(i, 0, stride, V::width) put(solution, i, get(root, i) * get(solution, i));
    times_cov(solution, step);
    GP_SHARE(i, 0, stride, V::width)
      put(step, i, get(residual, i) - get(step, i) + get(solution, i));
  }

  // Moves c to the saddle point, and gives the squared residual there.
  GP_APART double solve(double radius, bool is_iterative) const {
    double error = state(c, radius);
    for (int steps = 0; steps < 40 && error > 1e-6; ++steps) {
      newton_step(is_iterative);
      double length = 1, trial_error = error;
      for (int halvings = 0; halvings < 12 && !(trial_error < error); ++halvings, length /= 2) {
        GP_SHARE(i, 0, stride, V::width) put(trial, i, get(c, i) + length * get(step, i));
        trial_error = state(trial, radius);
      }
      if (!(trial_error < error)) return state(c, radius);
      GP_SHARE(i, 0, stride, V::width) put(c, i, get(trial, i));
      error = trial_error;
    }
    return error;
  }

  GP_INLINE double first_radius(double df) const {
    V nearest = 0;
    GP_SHARE(i, 0, stride, V::width) {
      const V reach = greater(get(lower, i), -get(upper, i));
      nearest = lesser(nearest, -reach * inverse_root(greater(get(variances, i), 1)));
    }
    return 1 / hypot(1.0, reduce<Team>(nearest, Least()) / sqrt(df));
  }

  GP_INLINE double next_radius(double radius, double df) const {
    V rising = 0, falling = 0;
    GP_SHARE(i, 0, stride, V::width) {
      const Law here = law(c, i, radius);
      const V low = get(lower, i), high = get(upper, i);
      const V slope = if_less(high, infinity(), high, 0) * here.upper_log_slope() +
                      if_less(-infinity(), low, low, 0) * here.lower_log_slope();
      rising += greater(radius * slope, 0), falling += greater(-radius * slope, 0);
    }
    const double up = reduce<Team>(rising, Sum()), down = reduce<Team>(falling, Sum());
    const double balanced = radius * sqrt((df + up) / (df * radius * radius + down));
    return balanced > 0 && balanced < infinity() ? balanced : radius;
  }

 public:
  GP_INLINE Saddle(const double* standard, int width, double* scratch)
      : n(width), stride(round_up(width, row_unit)), memory(scratch) {
    for (int k = 0; k < n; ++k) {
      GP_SHARE(i, 0, stride, 1) {
        line(columns, k)[i] = i < n ? standard[(long long)k * n + i] : 0;
        line(rows, k)[i] = i <= k ? standard[(long long)i * n + k] : 0;
      }
    }
    GP_SHARE(i, 0, stride, 1) {
      const bool is_used = i < n && standard[(long long)i * n + i] != 0;
      at(lower)[i] = is_used ? standard[(long long)n * n + i] : -infinity();
      at(upper)[i] = is_used ? standard[(long long)(n + 1) * n + i] : infinity();
    }
    Team::sync();
    GP_SHARE(i, 0, stride, V::width) {
      V sum = 0;
      for (int k = 0; k < at_most(i + V::width, n); ++k)
        sum += V::load(line(columns, k) + i) * V::load(line(columns, k) + i);
      put(variances, i, sum);
    }
  }

  // Forms the lower triangle of L L', which only the direct solver reads.
  GP_INLINE void prepare_to_factorise() const {
    for (int j = 0; j < n; ++j)
      GP_SHARE(i, j / V::width * V::width, stride, V::width)
        combine(columns, line(rows, j), i, 0, j + 1).store(line(cov, j) + i);
    Team::sync();
  }

  // Says whether it found a usable point. `df` is null for a normal law.
  GP_INLINE bool search(const double* df, bool is_iterative, double& radius) const {
    GP_SHARE(i, 0, stride, V::width) put(c, i, 0);
    const double start = radius = df ? first_radius(*df) : 1;
    for (int steps = 0; df && steps < 8; ++steps) {
      solve(radius, is_iterative);
      radius = next_radius(radius, *df);
    }
    const bool is_usable = solve(radius, is_iterative) < 1e-2;
    if (!is_usable) radius = start;
    return is_usable;
  }

  GP_INLINE void write(bool is_usable, double* point, double* tilt) const {
    times_transposed(mean, product);
    GP_SHARE(i, 0, n, 1) {
      point[i] = at(c)[i];
      tilt[i] = is_usable ? at(product)[i] - at(mean)[i] : 0;
    }
  }
};

template <class Team> GP_ROUTINE void find_tilts(const Tilting& job, long long id,
                                                 double* scratch) {
  const Saddle<Team> saddle(job.standard + id * (job.width + 2) * job.width, int(job.width),
                            scratch);
  const double* df = job.df ? job.df + id : nullptr;
  double radius = 1;
  bool is_usable = job.tries_iterations && saddle.search(df, true, radius);
  if (!is_usable && job.tries_factorising) {
    saddle.prepare_to_factorise();
    is_usable = saddle.search(df, false, radius);
  }
  saddle.write(is_usable, job.c + id * job.width, job.tilt + id * job.width);
  if (Team::rank() == 0) job.radius[id] = radius, job.is_usable[id] = is_usable;
}

}  // namespace GP_NAMESPACE
