"""What a sweep keeps of its n-plets, a file each. Internal."""

from thoi_fast.reductions.histogram import HistogramCounts
from thoi_fast.reductions.moments import Moments
from thoi_fast.reductions.participation import Participation
from thoi_fast.reductions.top import TopLists

PUBLISHED = (Moments, TopLists, HistogramCounts, Participation)  # those that a result can hold
