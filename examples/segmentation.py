"""
All the changes in a real series
================================

Monthly prescriptions of immune sera and immunoglobulins in Australia, which sktime ships.
They are small counts with many zeros, so most values are tied.
"""

from sktime.datasets import load_PBS_dataset

from sktime_cvm import find_changes

result = find_changes(load_PBS_dataset())
print(result.summary())
result.plot().savefig("segments.png", dpi=100)
