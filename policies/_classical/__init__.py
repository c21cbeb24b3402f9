"""The designs that clinics use, as baselines."""

from dose_env.policies._base import NamedPolicy
from dose_env.policies._classical._binary_ewoc import BinaryEWOC
from dose_env.policies._classical._blrm import BLRM
from dose_env.policies._classical._boin import BOIN
from dose_env.policies._classical._crm import CRM
from dose_env.policies._classical._ivanova_kim import IvanovaKim
from dose_env.policies._classical._nets import EWOCNETS, nets_score
from dose_env.policies._classical._three_plus_three import ThreePlusThree

#: Those that fit any task. EWOC-NETS needs responses that are scores.
CLASSICAL: tuple[type[NamedPolicy], ...] = ThreePlusThree, BOIN, CRM, BinaryEWOC, BLRM, IvanovaKim
