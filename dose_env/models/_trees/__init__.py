"""iBART and mBART: the mean response is a sum of trees over 101 dose cells.

Their samplers work in *leaf units*: responses less the prior's centre, over a leaf's prior SD.
"""

from dose_env.models._trees._ibart import IBART
from dose_env.models._trees._mbart import MBART
