from compledger import bundled_plan as bundled_plan
from compledger import read_plan as read_plan
