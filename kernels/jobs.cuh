// Every job that both a GPU and a CPU can do: its function, its struct, its fields, and the threads
// of a block. A job's function takes its struct, an item, and the team's own scratch space.
#pragma once
#include "extremal_functions.cuh"
#include "pairs.cuh"
#include "tilting.cuh"

#define GP_JOBS(X)                                     \
  X(find_tilts, Tilting, GP_TILTING_FIELDS, 128)       \
  X(complete_fields, Extremal, GP_EXTREMAL_FIELDS, 32) \
  X(pair_terms, Pairs, GP_PAIRS_FIELDS, 128)           \
  X(event_terms, Pairs, GP_PAIRS_FIELDS, 128)
