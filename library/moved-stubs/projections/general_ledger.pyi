from compledger import InvoiceTotal as InvoiceTotal
from compledger import Posting as Posting
