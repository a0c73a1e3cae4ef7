"""
All the changes in a real series
================================

Drivers killed or seriously injured in Great Britain, month by month. The search is told
neither of the season nor how many changes to expect. It finds the falls during the oil
crisis of 1973 and 1974, and the seat belt law of February 1983.
"""

from sktime_cvm import find_changes
from sktime_cvm.datasets import load_seatbelts

result = find_changes(load_seatbelts()["drivers"])
print(result.summary())
result.plot().savefig("segments.png", dpi=100)
