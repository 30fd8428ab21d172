// The law of each site given its conditioning set, with its derivatives. One lane is one set.
// gpu_pot/dependence/kriging.py has the same equations for arrays, and explains them.
#pragma once
#include "job.cuh"

// `values` has a row for G at each of `pairs` distinct pairs of sites, and then one for its
// derivative in each parameter. Set s finds its own pairs, in the order of an upper triangle by
// rows, at first_pair[s] plus each entry of row s of `offsets`. `laws` is (1 + parameters, all
// sets, size + 2): the weights, the offset and the variance. An item is 128 sets, from `first_set`.
#define GP_KRIGING_FIELDS(X)        \
  X(const double*, values)          \
  X(const int*, sets)               \
  X(const long long*, first_pair)   \
  X(const unsigned short*, offsets) \
  X(double*, laws)                  \
  X(long long, pairs)               \
  X(long long, parameters)          \
  X(long long, size)                \
  X(long long, all_sets)            \
  X(long long, first_set)           \
  X(long long, last_set)

namespace GP_NAMESPACE {

GP_JOB(Kriging, GP_KRIGING_FIELDS)

// One thread's sets. In each, position 0 is the site and position 1 its nearest neighbour k.
// Eliminating k leaves a positive definite system for the positions from 2.
template <class Team> class KrigingSystems {
  typedef ProductLanes<double> V;
  static constexpr int spacing = Team::size * V::width;  // threads interleave their numbers

  // Consecutive numbers of each lane's own.
  struct Strand {
    double* base;
    GP_INLINE V operator[](int i) const { return V::load(base + i * spacing); }
    GP_INLINE void put(int i, V x) const { x.store(base + i * spacing); }
    GP_INLINE Strand operator+(int i) const { return {base + i * spacing}; }
  };

  const Kriging& job;
  const long long first;  // of the sets
  const int size, pairs, lanes;
  const Strand matrix, factor, used, to_k, weights, right;

  GP_INLINE long long set(int lane) const { return first + at_most(lane, lanes - 1); }
  GP_INLINE Strand matrix_row(int i) const { return matrix + (i * (2 * size - i - 3) / 2 - 1); }
  GP_INLINE Strand factor_row(int i) const { return factor + (i * (i + 1) / 2); }

  // Reads the matrix G, or its derivative in parameter p - 1.
  GP_INLINE void gather(int p) const {
    for (int lane = 0; lane < V::width; ++lane) {
      const double* values = job.values + p * job.pairs + job.first_pair[set(lane)];
      const unsigned short* offsets = job.offsets + set(lane) * pairs;
      GP_UNROLL_LOOP
      for (int i = 0; i < pairs; ++i) matrix.base[i * spacing + lane] = values[offsets[i]];
    }
  }

  // The diagonal holds inverses. A matrix that is not positive definite leaves no numbers there.
  GP_INLINE void factorise() const {
    for (int j = 2; j < size; ++j) {
      const Strand own = factor_row(j), between = matrix_row(j);
      V variance = if_less(0, used[j], 2 * to_k[j], 1);
      for (int k = 2; k < j; ++k) variance -= own[k] * own[k];
      const V inverse = inverse_root(variance);
      own.put(j, inverse);
      auto cov = [&](int i) { return (to_k[i] + to_k[j] - between[i]) * used[i] * used[j]; };
      // Two rows at a time share their loads. An odd one out is done twice.
      for (int i = j + 1; i < size; i += 2) {
        const int next = at_most(i + 1, size - 1);
        const Strand one = factor_row(i), other = factor_row(next);
        V entry = cov(i), next_entry = cov(next);
        for (int k = 2; k < j; ++k) {
          const V shared = own[k];
          entry -= one[k] * shared, next_entry -= other[k] * shared;
        }
        one.put(j, entry * inverse), other.put(j, next_entry * inverse);
      }
    }
  }

  // Replaces `right` by minus the weights a that sum to 0, with G a + l = right. It gives l.
  GP_INLINE V solve() const {
    for (int i = 2; i < size; ++i) {
      V x = (right[i] - right[1]) * used[i];
      for (int k = 2; k < i; ++k) x -= factor_row(i)[k] * right[k];
      right.put(i, x * factor_row(i)[i]);
    }
    V total = 0, multiplier = right[1];
    for (int i = size - 1; i >= 2; --i) {
      const V x = right[i] * factor_row(i)[i];
      right.put(i, x);
      total += x, multiplier += x * to_k[i];
      for (int k = 2; k < i; ++k) right.put(k, right[k] - factor_row(i)[k] * x);
    }
    right.put(0, 0), right.put(1, -total);
    return multiplier;
  }

  // Puts the matrix times the weights in `right`, and gives minus their quadratic form.
  GP_INLINE V times_weights() const {
    V form = 0;
    for (int i = 0; i < size; ++i) right.put(i, 0);
    for (int i = 0; i < size; ++i) {
      const V weight = weights[i];
      V sum = right[i];
      for (int j = i + 1; j < size; ++j) {
        const V entry = matrix_row(i)[j];
        sum += entry * weights[j];
        right.put(j, right[j] + entry * weight);
      }
      right.put(i, sum);
      form -= weight * sum;
    }
    return form;
  }

  GP_INLINE void write(int p, Strand from, V offset, V variance) const {
    from.put(size, offset), from.put(size + 1, variance);
    for (int lane = 0; lane < lanes; ++lane) {
      double* law = job.laws + (p * job.all_sets + set(lane)) * (size + 2);
      for (int i = 0; i < size + 2; ++i) law[i] = from.base[i * spacing + lane];
    }
  }

 public:
  GP_INLINE KrigingSystems(const Kriging& job, long long first, int lanes, double* scratch)
      : job(job),
        first(first),
        size(int(job.size)),
        pairs(size * (size - 1) / 2),
        lanes(lanes),
        matrix{scratch + spacing + Team::rank() * V::width},
        factor(matrix + pairs),
        used(factor + pairs + size),
        to_k(used + size),
        weights(to_k + size),
        right(weights + size + 2) {}

  GP_INLINE void krige() const {
    gather(0);
    // A short set repeats its own site, and those places get no weight.
    for (int lane = 0; lane < V::width; ++lane) {
      const int* sites = job.sets + set(lane) * size;
      for (int i = 2; i < size; ++i) used.base[i * spacing + lane] = sites[i] != sites[0];
    }
    for (int i = 2; i < size; ++i) to_k.put(i, matrix_row(1)[i]);
    factorise();

    // Start from all the weight on k, and correct that.
    right.put(1, matrix_row(0)[1]);
    for (int i = 2; i < size; ++i) right.put(i, matrix_row(0)[i] - to_k[i]);
    const V offset = solve();
    for (int i = 0; i < size; ++i) weights.put(i, right[i] + (i == 0 ? 1 : i == 1 ? -1 : 0));
    const V variance = times_weights();
    write(0, weights, offset, if_less(0, variance, variance, 0));

    for (int p = 1; p <= job.parameters; ++p) {
      gather(p);
      const V d_variance = times_weights(), d_offset = solve();
      write(p, right, d_offset, d_variance);
    }
  }
};

template <class Team> GP_ROUTINE void krige(const Kriging& job, long long item, double* scratch) {
  constexpr int item_sets = 128, width = ProductLanes<double>::width;
  const long long first = job.first_set + item * item_sets, left = job.last_set - first;
  const int count = int(left < item_sets ? left : item_sets);
  GP_SHARE(i, 0, count, width)
    KrigingSystems<Team>(job, first + i, at_most(width, count - i), scratch).krige();
}

}  // namespace GP_NAMESPACE
