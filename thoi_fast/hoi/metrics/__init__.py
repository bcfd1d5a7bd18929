"""hoi's fifteen classes."""

from thoi_fast.hoi.metrics._encoding import RSI, InfoTot, RedundancyMMI, SynergyMMI
from thoi_fast.hoi.metrics._lagged import DOtot, RedundancyphiID
from thoi_fast.hoi.metrics._network import DTC, TC, GradientOinfo, InfoTopo, Oinfo, Sinfo
from thoi_fast.hoi.metrics._pairwise import MI, AtomsPhiID, TransferEntropy

__all__ = [
    "DTC",
    "MI",
    "RSI",
    "TC",
    "AtomsPhiID",
    "DOtot",
    "GradientOinfo",
    "InfoTopo",
    "InfoTot",
    "Oinfo",
    "RedundancyMMI",
    "RedundancyphiID",
    "Sinfo",
    "SynergyMMI",
    "TransferEntropy",
]
