"""
How large was it, and was it the price?
=======================================

Fewer British drivers were hurt after seat belts became compulsory in February 1983. Dearer
petrol, or less driving, might explain that as well. With both as covariates the fall of 1983
remains, while they explain much of the swings of the 1970s.
"""

import matplotlib.pyplot as plt

from sktime_cvm import find_changes
from sktime_cvm.datasets import load_seatbelts

roads = load_seatbelts()
alone = find_changes(roads["drivers"], at="1983-02")
adjusted = find_changes(roads, at="1983-02", covariates=["petrol_price", "distance"])
print(alone.summary(), adjusted.summary(), adjusted.segments().round(2), sep="\n\n")

figure, (top, bottom) = plt.subplots(
    2, sharex=True, figsize=(9, 7), layout="constrained"
)
alone.plot(ax=top)
adjusted.plot(ax=bottom)
figure.savefig("change_size.png", dpi=100)
