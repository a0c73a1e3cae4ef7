"""
All the changes in a real series
================================

The yearly flow of the Nile at Aswan. The search is not told how many changes to expect.
"""

from sktime_cvm import find_changes
from sktime_cvm.datasets import load_nile

result = find_changes(load_nile())
print(result.summary())
result.plot().savefig("segments.png", dpi=100)
