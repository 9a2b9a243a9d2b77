from compledger import Change as Change
from compledger import ChangePart as ChangePart
