from compledger import LifeBenefit as LifeBenefit
from compledger import Reimbursement as Reimbursement
