// Passes over a whole record, which NumPy would take many times longer for.
#pragma once
#include "../job.cuh"

// An item is a site: a row of `values` (sites, length), in which NaN is missing. `ordered` gets its
// values from the lowest, and then infinities. `twice_rank` gets twice each value's mean rank from
// the top, or 0 if it is missing. `rounding` gets the variance that ties hide in the high log
// Pareto values, as gpu_pot/data/margins/ranks.py has it. The scratch space has 2 length numbers.
#define GP_RANKING_FIELDS(X) \
  X(const double*, values)   \
  X(double*, ordered)        \
  X(int*, twice_rank)        \
  X(double*, rounding)       \
  X(long long, length)       \
  X(double, high_share)

// Finds the last knot that each value of a block passes, if that is `first_knot` or a later one.
// With no `table`, it counts those in `sums` (sites, knots). Else it adds their rows of the table
// (sites, knots, width) to `sums` (rows, width). The block is (rows, sites), or else `by_site`.
#define GP_KNOTS_FIELDS(X) \
  X(const double*, block)  \
  X(const double*, table)  \
  X(double*, sums)         \
  X(long long, rows)       \
  X(long long, sites)      \
  X(long long, by_site)    \
  X(long long, first_knot) \
  X(long long, knots)      \
  X(long long, width)      \
  X(double, spacing)

namespace GP_NAMESPACE {

GP_JOB(Ranking, GP_RANKING_FIELDS)
GP_JOB(Knots, GP_KNOTS_FIELDS)

// Sorts rows by their values. An entry has a row in its low bits, and above those the leading bits
// in which the values differ. Entries that agree in those are then sorted among themselves.
class RowSorter {
  typedef unsigned long long Entry;
  static constexpr int digit_bits = 11, digits = 3, row_bits = 64 - digit_bits * digits;
  static constexpr int buckets = 1 << digit_bits, few = 48;
  const double* const values;

  // A whole number that rises with the value.
  GP_INLINE Entry key(Entry entry) const {
    const double value = values[row(entry)] + 0.0;  // so that -0 is 0
    Entry bits;
    __builtin_memcpy(&bits, &value, 8);
    return bits >> 63 ? ~bits : bits | 1ull << 63;
  }

  void insert_each(Entry* entries, int count) const {
    for (int i = 1; i < count; ++i) {
      const Entry entry = entries[i];
      int j = i;
      for (; j > 0 && values[row(entries[j - 1])] > values[row(entry)]; --j)
        entries[j] = entries[j - 1];
      entries[j] = entry;
    }
  }

  // Sorts by the leading bits, one digit at a time from the last. The result is in `spare`.
  static void sort_digits(Entry* entries, Entry* spare, int count) {
    auto digit = [](Entry entry, int d) {
      return entry >> (row_bits + d * digit_bits) & (buckets - 1);
    };
    int starts[digits][buckets] = {};
    for (int i = 0; i < count; ++i)
      for (int d = 0; d < digits; ++d) ++starts[d][digit(entries[i], d)];
    for (int d = 0; d < digits; ++d) {
      for (int bucket = 0, total = 0; bucket < buckets; ++bucket) {
        const int size = starts[d][bucket];
        starts[d][bucket] = total, total += size;
      }
      const Entry* from = d % 2 ? spare : entries;
      Entry* to = d % 2 ? entries : spare;
      for (int i = 0; i < count; ++i) to[starts[d][digit(from[i], d)]++] = from[i];
    }
  }

 public:
  explicit RowSorter(const double* values) : values(values) {}
  GP_INLINE static int row(Entry entry) { return int(entry & ((1ull << row_bits) - 1)); }

  void sort(Entry* entries, Entry* spare, int count) const {
    if (count <= few) return insert_each(entries, count);
    Entry lowest = ~0ull, highest = 0;
    for (int i = 0; i < count; ++i) {
      const Entry own = key(entries[i]);
      lowest = own < lowest ? own : lowest, highest = own > highest ? own : highest;
    }
    if (lowest == highest) return;
    const int unused = __builtin_clzll(highest - lowest);
    for (int i = 0; i < count; ++i)
      entries[i] = (key(entries[i]) - lowest) << unused >> row_bits << row_bits | row(entries[i]);
    sort_digits(entries, spare, count);
    __builtin_memcpy(entries, spare, 8ull * count);
    for (int first = 0, next; first < count; first = next) {
      for (next = first + 1; next < count && (entries[next] ^ entries[first]) >> row_bits == 0;)
        ++next;
      if (next - first > 1) sort(entries + first, spare, next - first);
    }
  }
};

template <class Team> void rank_values(const Ranking& job, long long site, double* scratch) {
  const int length = int(job.length);
  const double* values = job.values + site * length;
  double* ordered = job.ordered + site * length;
  int* twice_rank = job.twice_rank + site * length;
  auto* entries = reinterpret_cast<unsigned long long*>(scratch);

  // Most values of rain tie at the lowest, and those need no sorting.
  double lowest = infinity();
  int count = 0, higher = 0;
  for (int i = 0; i < length; ++i)
    count += values[i] == values[i], lowest = values[i] < lowest ? values[i] : lowest;
  for (int i = 0; i < length; ++i) entries[higher] = i, higher += values[i] > lowest;
  const int tied = count - higher;
  for (int i = 0; i < length; ++i) twice_rank[i] = values[i] == lowest ? 2 * count - (tied - 1) : 0;
  RowSorter(values).sort(entries, entries + length, higher);
  for (int i = 0; i < tied; ++i) ordered[i] = lowest;
  for (int i = 0; i < higher; ++i) ordered[tied + i] = values[RowSorter::row(entries[i])];
  for (int i = count; i < length; ++i) ordered[i] = infinity();

  const double most_high = fmax(job.high_share * count, 1);
  double high = 0, variance = 0;
  for (int first = tied, next; first < count; first = next) {
    for (next = first + 1; next < count && ordered[next] == ordered[first];) ++next;
    const int twice = 2 * count - (first + next - 1);
    for (int i = first; i < next; ++i) twice_rank[RowSorter::row(entries[i - tied])] = twice;
    if (twice > 2 * most_high) continue;
    const double run = next - first;
    high += run, variance += run * (run * run - 1) / (3.0 * twice * twice);
  }
  job.rounding[site] = variance / fmax(high, 1);
}

template <class Team> void sum_at_knots(const Knots& given, long long, double*) {
  const Knots job = given;  // so that no sum can be taken to change it
  const double least = job.first_knot * job.spacing, per_unit = 1 / job.spacing;
  auto add = [&](long long row, long long site, double y) {
    if (!(y > least)) return;
    const double position = y * per_unit;
    const long long knot = position < job.knots ? (long long)ceil(position) - 1 : job.knots - 1;
    const long long cell = site * job.knots + knot;
    if (!job.table) job.sums[cell] += 1;
    for (int i = 0; i < job.width; ++i)
      job.sums[row * job.width + i] += job.table[cell * job.width + i];
  };
  const double* y = job.block;
  if (job.by_site) {
    for (long long site = 0; site < job.sites; ++site)
      for (long long row = 0; row < job.rows; ++row) add(row, site, *y++);
  } else {
    for (long long row = 0; row < job.rows; ++row)
      for (long long site = 0; site < job.sites; ++site) add(row, site, *y++);
  }
}

}  // namespace GP_NAMESPACE
