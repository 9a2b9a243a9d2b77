from compledger import GroupReport as GroupReport
from compledger import GroupYear as GroupYear
from compledger import Member as Member
