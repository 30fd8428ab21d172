// Every job that both a GPU and a CPU can do: its function, its struct, its fields, and the threads
// of a block. A job's function takes its struct, an item, and the team's own scratch space.
#pragma once
#include "extremal_functions.cuh"
#include "kriging.cuh"
#include "pairs.cuh"
#include "tilting.cuh"
#include "vecchia.cuh"

#define GP_JOBS(X)                                     \
  X(find_tilts, Tilting, GP_TILTING_FIELDS, 128)       \
  X(complete_fields, Extremal, GP_EXTREMAL_FIELDS, 32) \
  X(pair_terms, Pairs, GP_PAIRS_FIELDS, 128)           \
  X(event_terms, Pairs, GP_PAIRS_FIELDS, 128)          \
  X(krige, Kriging, GP_KRIGING_FIELDS, 128)            \
  X(spectral_rows, Vecchia, GP_VECCHIA_FIELDS, 128)    \
  X(project_rows, Vecchia, GP_VECCHIA_FIELDS, 128)     \
  X(score_sites, Vecchia, GP_VECCHIA_FIELDS, 128)      \
  X(score_gradient, Vecchia, GP_VECCHIA_FIELDS, 128)
