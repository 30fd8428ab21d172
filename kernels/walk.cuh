// Particles that go through a box one coordinate at a time. gpu_pot/backends/walk.py lists the
// same fields in the same order, and says what each means.
#pragma once

#define GP_WALK_ARRAYS(X, T) \
  X(const T, terms)          \
  X(const T, weights)        \
  X(const int, neighbours)   \
  X(const T, prior_weights)  \
  X(const T, stretch)        \
  X(const unsigned, keys)    \
  X(T, values)               \
  X(T, gains)

#define GP_WALK_NUMBERS(X) X(size) X(width) X(runs) X(runs_per_box) X(particles) X(first) X(last)

template <class T> struct Walk {
#define GP_FIELD(type, name) type* name;
  GP_WALK_ARRAYS(GP_FIELD, T)
#undef GP_FIELD
#define GP_FIELD(name) long long name;
  GP_WALK_NUMBERS(GP_FIELD)
#undef GP_FIELD
};

// What a step needs besides its weights.
template <class T> struct Terms {
  T lower, upper, width, mean, centre, sd, linear, quadratic, prior_centre, prior_sd;
};
