from compledger import DeductibleUse as DeductibleUse
from compledger import InvoiceBalance as InvoiceBalance
from compledger import Remittance as Remittance
from compledger import Statement as Statement
