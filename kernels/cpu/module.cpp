// gpu_pot.backends._native: hands a batch of Python buffers to the scheduler.
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include <cstring>
#include <deque>
#include <new>

#include "elimination.h"
#include "scheduler.h"
#if defined(GP_WITH_AVX)
#include "processor.h"
#endif

namespace {

struct InstructionSet {
  const char* name;
  Routines routines;
};

// Those that this processor can run, the best first.
std::vector<InstructionSet> supported() {
  std::vector<InstructionSet> sets;
#if defined(GP_WITH_AVX)
  static const Processor processor;  // asked once, since that is slow in a virtual machine
  if (processor.has_avx512) sets.push_back({"avx512", avx512::routines()});
  if (processor.has_avx2) sets.push_back({"avx2", avx2::routines()});
#endif
#if defined(__aarch64__)
  sets.push_back({"neon", baseline::routines()});
#else
  sets.push_back({"baseline", baseline::routines()});
#endif
  return sets;
}

// Finds an instruction set by its name, or else raises.
bool find_routines(const char* name, Routines& routines) {
  for (const InstructionSet& set : supported()) {
    if (std::strcmp(set.name, name) != 0) continue;
    routines = set.routines;
    return true;
  }
  PyErr_Format(PyExc_ValueError, "this processor cannot run %s", name);
  return false;
}

// Holds the arrays of one call, so that none is freed or resized under the kernels.
class Views {
  std::deque<Py_buffer> held;

 public:
  ~Views() {
    for (Py_buffer& view : held) PyBuffer_Release(&view);
  }

  bool read(PyObject* array, const JobField& field, void*& pointer) {
    pointer = nullptr;
    if (array == Py_None) return true;
    Py_buffer view;
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (field.is_written ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(array, &view, flags) < 0) return false;
    held.push_back(view);
    const bool is_real = view.format[0] == 'd' || view.format[0] == 'f';
    if (view.itemsize != field.bytes || is_real != (field.kind == 'f')) {
      PyErr_Format(PyExc_TypeError, "%s has the wrong element type", field.name);
      return false;
    }
    pointer = view.buf;
    return true;
  }

  template <class T> bool read(PyObject* array, const char* name, T*& pointer) {
    const char kind = std::is_floating_point_v<T> ? 'f' : 'i';
    void* address;
    if (!read(array, JobField{name, kind, sizeof(T), true, !std::is_const_v<T>}, address))
      return false;
    pointer = static_cast<T*>(address);
    return true;
  }
};

// These two read the next item of the tuple `fields` into a member of `job`.
#define GP_READ_ARRAY(type, name) \
  if (!(item = PyTuple_GetItem(fields, at++)) || !views.read(item, #name, job.name)) return false;
#define GP_READ_NUMBER(name)                                 \
  if (!(item = PyTuple_GetItem(fields, at++))) return false; \
  job.name = PyLong_AsLongLong(item);                        \
  if (PyErr_Occurred()) return false;

bool read_batch(PyObject* fields, Views& views, Batch& job) {
  Py_ssize_t at = 0;
  PyObject* item;
  GP_BATCH_ARRAYS(GP_READ_ARRAY)
  GP_BATCH_NUMBERS(GP_READ_NUMBER)
  return true;
}

template <class T> bool read_walk(PyObject* fields, Views& views, Walk<T>& job) {
  Py_ssize_t at = 0;
  PyObject* item;
  GP_WALK_ARRAYS(GP_READ_ARRAY, T)
  GP_WALK_NUMBERS(GP_READ_NUMBER)
  return true;
}

// Does some work while other Python threads run. It returns false if a signal stopped it.
template <class Work> PyObject* unlocked(Work work) {
  PyThreadState* state = PyEval_SaveThread();
  auto interrupted = [&state] {
    PyEval_RestoreThread(state);
    const bool raised = PyErr_CheckSignals() != 0;
    state = PyEval_SaveThread();
    return raised;
  };
  bool finished = false, out_of_memory = false;
  try {
    finished = work(interrupted);
  } catch (const std::bad_alloc&) {
    out_of_memory = true;
  }
  PyEval_RestoreThread(state);
  if (out_of_memory) return PyErr_NoMemory();
  return finished ? Py_NewRef(Py_None) : nullptr;
}

PyObject* run(PyObject*, PyObject* arguments) {
  PyObject* fields;
  long long problems;
  int single, threads;
  const char* name;
  Views views;
  Batch batch;
  Routines routines;
  if (!PyArg_ParseTuple(arguments, "O!Lpis", &PyTuple_Type, &fields, &problems, &single, &threads,
                        &name) ||
      !read_batch(fields, views, batch) || !find_routines(name, routines))
    return nullptr;
  const Engine engine = routines.engine(single, batch.lower != nullptr, batch.d_upper != nullptr);
  return unlocked([&](auto interrupted) {
    return Scheduler(batch, engine, interrupted).run(problems, threads);
  });
}

template <class T>
PyObject* advance_runs(PyObject* fields, int threads, void (*advance)(const Walk<T>&, long long)) {
  Views views;
  Walk<T> walk;
  if (!read_walk(fields, views, walk)) return nullptr;
  return unlocked([&](auto) {
    FlushDenormals flush;
    std::atomic<long long> next{0};
    in_parallel(threads, [&](int) {
      for (long long run; (run = next++) < walk.runs;) advance(walk, run);
    });
    return true;
  });
}

PyObject* advance(PyObject*, PyObject* arguments) {
  PyObject* fields;
  int single, threads;
  const char* name;
  Routines routines;
  if (!PyArg_ParseTuple(arguments, "O!pis", &PyTuple_Type, &fields, &single, &threads, &name) ||
      !find_routines(name, routines))
    return nullptr;
  return single ? advance_runs(fields, threads, routines.advance_single)
                : advance_runs(fields, threads, routines.advance_double);
}

union Word {
  void* address;
  long long whole;
  double real;
};

bool read_job(const JobEntry& job, PyObject* given, Views& views, std::vector<Word>& words) {
  for (const JobField* field = job.fields; field->name; ++field) {
    PyObject* value = PyDict_GetItemString(given, field->name);
    if (!value) return PyErr_Format(PyExc_TypeError, "%s needs %s", job.name, field->name);
    Word word;
    if (field->is_array) views.read(value, *field, word.address);
    else if (field->kind == 'f') word.real = PyFloat_AsDouble(value);
    else word.whole = PyLong_AsLongLong(value);
    if (PyErr_Occurred()) return false;
    words.push_back(word);
  }
  return true;
}

PyObject* run_job(PyObject*, PyObject* arguments) {
  PyObject* given;
  const char *job_name, *name;
  long long items, scratch_each;
  int threads;
  Routines routines;
  if (!PyArg_ParseTuple(arguments, "sO!LLis", &job_name, &PyDict_Type, &given, &items,
                        &scratch_each, &threads, &name) ||
      !find_routines(name, routines))
    return nullptr;
  const JobEntry* job = routines.jobs;
  while (job->name && std::strcmp(job->name, job_name) != 0) ++job;
  if (!job->name) return PyErr_Format(PyExc_ValueError, "there is no job %s", job_name);
  Views views;
  std::vector<Word> words;
  if (!read_job(*job, given, views, words)) return nullptr;
  return unlocked([&](auto interrupted) {
    return share_items(*job, words.data(), items, scratch_each, threads, interrupted);
  });
}

PyObject* eliminate_rows(PyObject*, PyObject* arguments) {
  PyObject* array[6];
  Views views;
  Elimination job;
  if (!PyArg_ParseTuple(arguments, "OOOOOOLLp", array, array + 1, array + 2, array + 3, array + 4,
                        array + 5, &job.size, &job.width, &job.is_safe) ||
      !views.read(array[0], "neighbours", job.neighbours) ||
      !views.read(array[1], "prior_weights", job.prior_weights) ||
      !views.read(array[2], "prior_variance", job.prior_variance) ||
      !views.read(array[3], "weights", job.weights) ||
      !views.read(array[4], "precision", job.precision) ||
      !views.read(array[5], "solution", job.solution))
    return nullptr;
  return unlocked([&](auto) { return eliminate(job), true; });
}

PyObject* draw_fields(PyObject*, PyObject* arguments) {
  PyObject* array[9];
  const char* name;
  Views views;
  Fields job;
  if (!PyArg_ParseTuple(arguments, "OOOOOOOOOLLLKds", array, array + 1, array + 2, array + 3,
                        array + 4, array + 5, array + 6, array + 7, array + 8, &job.count,
                        &job.size, &job.stride, &job.first_key, &job.floor, &name) ||
      !views.read(array[0], "factor", job.factor) ||
      !views.read(array[1], "semivariogram", job.semivariogram) ||
      !views.read(array[2], "near", job.near) ||
      !views.read(array[3], "near_factor", job.near_factor) ||
      !views.read(array[4], "kriging", job.kriging) || !views.read(array[5], "leads", job.leads) ||
      !views.read(array[6], "at_leads", job.at_leads) || !views.read(array[7], "logs", job.logs) ||
      !views.read(array[8], "scratch", job.scratch))
    return nullptr;
  if (job.size > most_field_sites) return PyErr_Format(PyExc_ValueError, "too many sites");
  Routines routines;
  if (!find_routines(name, routines)) return nullptr;
  return unlocked([&](auto) { return routines.draw_fields(job), true; });
}

PyObject* instruction_sets(PyObject*, PyObject*) {
  const std::vector<InstructionSet> sets = supported();
  PyObject* names = PyTuple_New(sets.size());
  for (size_t i = 0; names && i < sets.size(); ++i)
    PyTuple_SetItem(names, i, PyUnicode_FromString(sets[i].name));
  return names;
}

PyMethodDef methods[] = {
    {"run", run, METH_VARARGS, "run(fields, problems, single, threads, instruction_set)"},
    {"draw_fields", draw_fields, METH_VARARGS,
     "Takes the members of Fields, and an instruction set."},
    {"advance", advance, METH_VARARGS, "advance(fields, single, threads, instruction_set)"},
    {"run_job", run_job, METH_VARARGS,
     "run_job(name, fields, items, scratch_each, threads, instruction_set)"},
    {"eliminate", eliminate_rows, METH_VARARGS, "Takes the members of Elimination."},
    {"instruction_sets", instruction_sets, METH_NOARGS, "What this processor can run, best first."},
    {nullptr, nullptr, 0, nullptr}};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_native", nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModule_Create(&definition); }
