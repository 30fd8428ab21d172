from .dataset import *
def as_dataset(data, sites):
    return from_frame(data,sites) if is_a(data,"pandas","DataFrame") else from_array(data,sites)
