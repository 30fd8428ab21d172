// Describes each job's fields, so that the module can fill them from Python's arrays by name.
#pragma once
#include <type_traits>

#include "../jobs.cuh"
#include "engine.h"
#include "record_jobs.h"
#include "site_jobs.h"

// The jobs that prepare a fit on the host, whichever device then runs it.
#define GP_HOST_JOBS(X)                           \
  X(rank_values, Ranking, GP_RANKING_FIELDS, 1)   \
  X(sum_at_knots, Knots, GP_KNOTS_FIELDS, 1)      \
  X(order_sites, Ordering, GP_ORDERING_FIELDS, 1) \
  X(number_pairs, Numbering, GP_NUMBERING_FIELDS, 1)

namespace GP_NAMESPACE {

template <class Field> constexpr JobField describe(const char* name) {
  typedef std::remove_pointer_t<Field> Number;
  static_assert(sizeof(Field) == 8, "a job is read as a list of 8-byte words");
  return {name, std::is_floating_point_v<Number> ? 'f' : 'i', int(sizeof(Number)),
          std::is_pointer_v<Field>, !std::is_const_v<Number>};
}

#define GP_DESCRIBE(type, name) describe<type>(#name),
#define GP_ADAPT(name, Job, FIELDS, threads)                            \
  constexpr JobField name##_fields[] = {FIELDS(GP_DESCRIBE){}};         \
  void run_##name(const void* words, long long item, double* scratch) { \
    Job job;                                                            \
    __builtin_memcpy(&job, words, sizeof job);                          \
    name<Alone>(job, item, scratch);                                    \
  }
#define GP_LIST(name, Job, FIELDS, threads) {#name, name##_fields, run_##name},

GP_JOBS(GP_ADAPT)
GP_HOST_JOBS(GP_ADAPT)
constexpr JobEntry job_table[] = {GP_JOBS(GP_LIST) GP_HOST_JOBS(GP_LIST){}};

}  // namespace GP_NAMESPACE
