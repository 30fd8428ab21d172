"""A NumPy array that behaves like device memory: it mixes with nothing, and counts transfers."""

import operator
import weakref
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Device:
    """The state of the pretended GPU, which tests set and read."""

    flags: tuple = ()
    backwards: bool = False
    current: int = 0
    multiprocessors: int = 2
    reported_free: int = 1 << 30
    capacity: float = float("inf")
    used: int = 0
    refusals: int = 0
    raise_linalg: bool = False
    uploads: list = field(default_factory=list)  # bytes of each
    downloads: list = field(default_factory=list)
    launches: list = field(default_factory=list)  # the name and the blocks of each
    warps: list = field(default_factory=list)  # of each launch
    array_operations: int = 0  # kernels and library calls that CuPy itself would queue
    synchronisations: int = 0

    @property
    def operations(self):
        transfers = len(self.uploads) + len(self.downloads)
        return self.array_operations + len(self.launches) + transfers

    @property
    def waits(self):
        return self.synchronisations + len(self.downloads)

    def free(self, size):
        self.used -= size


class Holder:
    device = Device()


class OutOfMemoryError(MemoryError):
    pass


def to_device(value):
    """Wraps what NumPy returned. As in CuPy, a scalar result is a 0-d array."""
    if isinstance(value, tuple | list):
        return tuple(to_device(v) for v in value)
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def count_unless_view(result, source, operations=1):
    """Counts the making of a result, unless it only looks at the memory of its source."""
    results = result if isinstance(result, tuple | list) else [result]
    arrays = [each for each in results if isinstance(each, np.ndarray | np.generic) and each.size]
    if not all(isinstance(source, np.ndarray) and np.may_share_memory(a, source) for a in arrays):
        Holder.device.array_operations += operations


def from_device(value):
    """Unwraps an argument, and refuses one from the host or from another device."""
    if isinstance(value, ndarray):
        if value.device_id != Holder.device.current:
            raise ValueError("the array is not on the current device")
        return value.values
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, tuple | list):
        return type(value)(from_device(v) for v in value)
    return value


def _index(key):
    parts = key if isinstance(key, tuple) else (key,)
    if any(isinstance(part, list) for part in parts):
        raise TypeError("a list as an index is a hidden upload")
    masks = [p for p in parts if isinstance(p, ndarray) and p.dtype == bool]
    if masks and len(parts) > 1:
        raise IndexError("CuPy's support for a mask beside other indices is partial")
    Holder.device.downloads += [8] * len(masks)  # the count of its Trues
    # A mask is scanned first, and several arrays of indices are first combined into one.
    arrays = sum(isinstance(part, ndarray) for part in parts)
    Holder.device.array_operations += 2 * len(masks) + (arrays + 1) * (arrays > 1)
    return from_device(key)


class ndarray:
    __array_ufunc__ = None  # so that NumPy's operators leave the refusal to ours
    __hash__ = None

    def __init__(self, values):
        device = Holder.device
        self.values, self.device_id = values, device.current
        if values.base is None and values.nbytes:
            if device.used + values.nbytes > device.capacity:
                device.refusals += 1
                raise OutOfMemoryError(f"Out of memory allocating {values.nbytes} bytes")
            device.used += values.nbytes
            weakref.finalize(values, device.free, values.nbytes)

    shape = property(lambda self: self.values.shape)
    ndim = property(lambda self: self.values.ndim)
    size = property(lambda self: self.values.size)
    dtype = property(lambda self: self.values.dtype)
    flags = property(lambda self: self.values.flags)
    T = property(lambda self: ndarray(self.values.T))

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`.")

    def get(self):
        Holder.device.downloads.append(self.values.nbytes)
        return self.values.copy()

    def astype(self, dtype, copy=True):
        values = from_device(self).astype(dtype, copy=copy)
        count_unless_view(values, self.values)
        return ndarray(values)

    def copy(self):
        Holder.device.array_operations += 1
        return ndarray(from_device(self).copy())

    def __len__(self):
        return len(self.values)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __getitem__(self, key):
        values = from_device(self)[_index(key)]
        is_one_number = isinstance(key, int) and self.ndim == 1  # which is a view in CuPy
        count_unless_view(values, self.values, not is_one_number)
        return to_device(values)

    def __setitem__(self, key, value):
        key, target = _index(key), from_device(self)
        if any(isinstance(k, np.ndarray) for k in (key if isinstance(key, tuple) else (key,))):
            places = np.arange(target.size).reshape(target.shape)[key]
            if len(np.unique(places)) < places.size:
                raise IndexError("assignment through repeated indices is undefined in CuPy")
        Holder.device.array_operations += 1
        target[key] = from_device(value)


def _operator(name, reflected=False):
    def method(*operands):
        if any(isinstance(x, tuple | list) for x in operands):
            raise TypeError("Unsupported type: a sequence")
        Holder.device.array_operations += 1
        with np.errstate(all="ignore"):
            values = from_device(operands[::-1] if reflected else operands)
            return to_device(getattr(operator, f"__{name}__")(*values))

    return method


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or"):
    for _prefix in ("", "i"):
        setattr(ndarray, f"__{_prefix}{_name}__", _operator(_prefix + _name))
    setattr(ndarray, f"__r{_name}__", _operator(_name, reflected=True))
for _name in (
    "xor",
    "lshift",
    "rshift",
    "lt",
    "le",
    "gt",
    "ge",
    "eq",
    "ne",
    "neg",
    "invert",
    "abs",
):
    setattr(ndarray, f"__{_name}__", _operator(_name))
