// One ragged batch of problems, as gpu_pot/backends/batch.py hands it over. The two files list
// the same fields in the same order, and that one says what each means.
#pragma once

#define GP_BATCH_ARRAYS(X)    \
  X(const double, matrices)   \
  X(const long long, table)   \
  X(const int, index)         \
  X(const double, lower)      \
  X(const double, upper)      \
  X(const double, tilt)       \
  X(const unsigned, steps)    \
  X(const double, radii)      \
  X(const double, mixing)     \
  X(const double, directions) \
  X(int, order)               \
  X(int, status)              \
  X(double, log_density)      \
  X(double, logs)             \
  X(double, log_square)       \
  X(double, d_lower)          \
  X(double, d_upper)          \
  X(double, d_cov)            \
  X(double, d_directions)     \
  X(double, standard)

#define GP_BATCH_NUMBERS(X) \
  X(n_matrices) X(side) X(width) X(shifts) X(seed) X(reorder) X(n_directions) X(smoothing)

struct Batch {
#define GP_FIELD(type, name) type* name;
  GP_BATCH_ARRAYS(GP_FIELD)
#undef GP_FIELD
#define GP_FIELD(name) long long name;
  GP_BATCH_NUMBERS(GP_FIELD)
#undef GP_FIELD
};

// A row of the table.
struct Problem {
  long long matrix, size, given, anchor, points, first_step, stream, radius_table;
};

enum Status { regular = 0, singular = 1, failed = 2 };

// The radius of the t mixture is tabulated against a normal quantile, on this grid.
[[maybe_unused]] constexpr int radius_knots = 1025;
[[maybe_unused]] constexpr double radius_reach = 6.5;

// The weights of a tile's points, in units of 2^top.
struct TileSums {
  double top, sum, squares;
};
