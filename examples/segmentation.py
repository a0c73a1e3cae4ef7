"""
All the changes in a real series
================================

Two monthly series from Great Britain. The search is told neither of the season nor how many
changes to expect. The drivers killed or seriously injured fell in the oil crisis of 1973,
and with the seat belt law of February 1983. The real price of petrol turned in that
crisis, and stepped up in the next one, of 1979.
"""

from sktime_cvm import find_changes
from sktime_cvm.datasets import load_seatbelts

roads = load_seatbelts()
drivers, petrol = find_changes(roads["drivers"]), find_changes(roads["petrol_price"])
print(drivers.summary(), petrol.summary(), sep="\n\n")
drivers.plot().savefig("drivers.png", dpi=100)
petrol.plot().savefig("petrol.png", dpi=100)
