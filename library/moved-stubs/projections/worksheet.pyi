from compledger import ClaimLine as ClaimLine
from compledger import PayrollLine as PayrollLine
from compledger import Worksheet as Worksheet
