// The boundary between the scheduler and the code for one instruction set. Nothing inline crosses
// it, or the linker could hand an AVX-512 copy of a shared function to an older processor.
#pragma once
#include "../batch.cuh"
#include "../walk.cuh"

// Bytes of each buffer that a problem needs, and its number of tiles.
struct Needs {
  long long matrix, packed, tile, sums, tiles;
};

// What the threads on one problem share.
struct Shared {
  double *factor, *slopes;
  TileSums* tile_sums;
  void* packed;
};

struct Engine {
  Needs (*needs)(const Batch&, long long id);
  // False if there is nothing to integrate.
  bool (*prepare)(const Batch&, long long id, const Shared&);
  double (*integrate)(const Batch&, long long id, const Shared&, void* tile, void* sums, int from,
                      int to);
  void (*fold)(const Batch&, long long id, const Shared&, const void* sums, double unit);
  void (*finish)(const Batch&, long long id, const Shared&);
};

constexpr int near_count = 8;  // the earlier sites at which a proposed function is tried first
constexpr int most_field_sites = 1024;

// Max-stable fields to draw. `FieldLaw` in backends/max_stable.py describes the first five arrays.
struct Fields {
  const double *factor, *semivariogram;
  const long long* near;
  const double *near_factor, *kriging;
  const long long* leads;
  const double* at_leads;
  double *logs, *scratch;
  long long count, size, stride;
  unsigned long long first_key;
  double floor;
};

// A field of a job. `kind` is 'f' for a real number and 'i' for a whole one.
struct JobField {
  const char* name;
  char kind;
  int bytes;  // of each number
  bool is_array, is_written;
};

// A list of fields ends with one that has no name, and so does the list of jobs.
struct JobEntry {
  const char* name;
  const JobField* fields;
  void (*run)(const void* job, long long item, double* scratch);
};

// All that one instruction set offers.
struct Routines {
  Engine (*engine)(bool single, bool boxed, bool gradient);
  void (*draw_fields)(const Fields&);
  void (*advance_single)(const Walk<float>&, long long run);
  void (*advance_double)(const Walk<double>&, long long run);
  const JobEntry* jobs;
};

namespace baseline {
Routines routines();
}
namespace avx2 {
Routines routines();
}
namespace avx512 {
Routines routines();
}
