"""
One change: the Nile
====================

Find the change in the Nile's flow, print the result and save its plot.
"""

from sktime_cvm import CvMChangePointDetector
from sktime_cvm.datasets import load_nile

flow = load_nile()
result = CvMChangePointDetector().fit(flow).test(flow)

print(result.summary())
result.plot().savefig("nile.png", dpi=120)
print("Plot saved as nile.png")
