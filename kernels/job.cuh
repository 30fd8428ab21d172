// A job is a kernel whose work falls into independent items, each of which one team takes. Its
// header lists its fields, and Python passes them by name. Every field has 8 bytes.
#pragma once
#include "lanes.cuh"

#define GP_JOB_FIELD(type, name) type name;
#define GP_JOB(Job, FIELDS) \
  struct Job {              \
    FIELDS(GP_JOB_FIELD)    \
  };

namespace GP_NAMESPACE {

// Rows of a job's matrices are padded to a multiple of this, so that whole lanes fit.
constexpr int row_unit = 16;

}  // namespace GP_NAMESPACE
