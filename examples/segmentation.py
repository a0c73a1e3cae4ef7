"""
All the changes in a real series
================================

Two monthly series from Great Britain. The search is told neither of the season nor how many
changes to expect. The drivers killed or seriously injured fell in the oil crisis of 1973 and
1974, and with the seat belt law of February 1983. The real price of petrol turned in that
crisis, and stepped up in the next one, of 1979.
"""

from sktime_cvm import find_changes
from sktime_cvm.datasets import load_seatbelts

roads = load_seatbelts()
for name in ("drivers", "petrol_price"):
    result = find_changes(roads[name])
    print(result.summary())
    result.plot().savefig(f"{name}.png", dpi=100)
