"""
Planning a study
================

The chance of finding a shift of 0.3 deviations, against the length of the series.
"""

from matplotlib import pyplot
from scipy.stats import norm

from sktime_cvm.power import power, sample_size

before, after = norm(0, 1), norm(0.3, 1)
enough = sample_size(before, after, power=0.8)
print("length for a power of 80%:", enough)

_, axes = pyplot.subplots(figsize=(8, 3.5), layout="constrained")
lengths = range(20, 1001, 20)
axes.plot(lengths, [power(before, after, n) for n in lengths], label="theory")
simulated = [
    power(before, after, n, method="simulation", n_simulations=2000)
    for n in lengths[4::9]
]
axes.plot(lengths[4::9], simulated, "o", label="simulation")
axes.axvline(enough, color="gray", linestyle=":", label="sample_size(power=0.8)")
axes.set(xlabel="length", ylabel="power", ylim=(0, 1))
axes.legend()
pyplot.show()
