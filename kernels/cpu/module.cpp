// gpu_pot.backends._native: hands a batch of Python buffers to the scheduler.
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include <cstring>
#include <deque>
#include <new>

#include "scheduler.h"

namespace {

struct InstructionSet {
  const char* name;
  Engine (*engine)(bool, bool, bool);
  void (*draw_fields)(const Fields&);
};

// Those that this processor can run, the best first.
std::vector<InstructionSet> supported() {
  std::vector<InstructionSet> sets;
#if defined(GP_WITH_AVX)
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (has_avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
    sets.push_back({"avx512", avx512::engine, avx512::draw_fields});
  if (has_avx2) sets.push_back({"avx2", avx2::engine, avx2::draw_fields});
#endif
#if defined(__aarch64__)
  sets.push_back({"neon", baseline::engine, baseline::draw_fields});
#else
  sets.push_back({"baseline", baseline::engine, baseline::draw_fields});
#endif
  return sets;
}

// Holds the arrays of one call, so that none is freed or resized under the kernels.
class Views {
  std::deque<Py_buffer> held;

 public:
  ~Views() {
    for (Py_buffer& view : held) PyBuffer_Release(&view);
  }

  template <class T> bool read(PyObject* array, const char* name, T*& pointer) {
    pointer = nullptr;
    if (array == Py_None) return true;
    Py_buffer view;
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (std::is_const_v<T> ? 0 : PyBUF_WRITABLE);
    if (PyObject_GetBuffer(array, &view, flags) < 0) return false;
    held.push_back(view);
    if (view.itemsize != sizeof(T) || (view.format[0] == 'd') != std::is_floating_point_v<T>) {
      PyErr_Format(PyExc_TypeError, "%s has the wrong element type", name);
      return false;
    }
    pointer = static_cast<T*>(view.buf);
    return true;
  }
};

bool read_batch(PyObject* fields, Views& views, Batch& batch) {
  Py_ssize_t at = 0;
  PyObject* item;
#define GP_READ(type, name) \
  if (!(item = PyTuple_GetItem(fields, at++)) || !views.read(item, #name, batch.name)) return false;
  GP_BATCH_ARRAYS(GP_READ)
#undef GP_READ
#define GP_READ(name)                                        \
  if (!(item = PyTuple_GetItem(fields, at++))) return false; \
  batch.name = PyLong_AsLongLong(item);                      \
  if (PyErr_Occurred()) return false;
  GP_BATCH_NUMBERS(GP_READ)
#undef GP_READ
  return true;
}

PyObject* run(PyObject*, PyObject* arguments) {
  PyObject* fields;
  long long problems;
  int single, threads;
  const char* name;
  Views views;
  Batch batch;
  if (!PyArg_ParseTuple(arguments, "O!Lpis", &PyTuple_Type, &fields, &problems, &single, &threads,
                        &name) ||
      !read_batch(fields, views, batch))
    return nullptr;

  for (const InstructionSet& set : supported()) {
    if (std::strcmp(set.name, name) != 0) continue;
    PyThreadState* state = PyEval_SaveThread();
    auto interrupted = [&state] {
      PyEval_RestoreThread(state);
      const bool raised = PyErr_CheckSignals() != 0;
      state = PyEval_SaveThread();
      return raised;
    };
    bool finished = false, out_of_memory = false;
    try {
      const Engine engine = set.engine(single, batch.lower != nullptr, batch.d_upper != nullptr);
      finished = Scheduler(batch, engine, interrupted).run(problems, threads);
    } catch (const std::bad_alloc&) {
      out_of_memory = true;
    }
    PyEval_RestoreThread(state);
    if (out_of_memory) return PyErr_NoMemory();
    return finished ? Py_NewRef(Py_None) : nullptr;
  }
  return PyErr_Format(PyExc_ValueError, "this processor cannot run %s", name);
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

  for (const InstructionSet& set : supported()) {
    if (std::strcmp(set.name, name) != 0) continue;
    PyThreadState* state = PyEval_SaveThread();
    set.draw_fields(job);
    PyEval_RestoreThread(state);
    return Py_NewRef(Py_None);
  }
  return PyErr_Format(PyExc_ValueError, "this processor cannot run %s", name);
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
    {"draw_fields", draw_fields, METH_VARARGS, "Takes the members of Fields, and an instruction set."},
    {"instruction_sets", instruction_sets, METH_NOARGS, "What this processor can run, best first."},
    {nullptr, nullptr, 0, nullptr}};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_native", nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModule_Create(&definition); }
