from .probability.cdf import *
