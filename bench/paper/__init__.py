"""The simulation study of de Fondeville and Davison: python -m bench.paper

Table 1 fits exact Pareto events, and Table 2 fits max-stable fields. Each replicate takes the top
1% of 10,000 draws. An efficiency is the spectral likelihood's root mean square error over the
estimator's, in per cent. Interrupt it at any time: it resumes where it stopped.
"""
