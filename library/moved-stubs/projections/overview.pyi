from compledger import Match as Match
from compledger import Mover as Mover
from compledger import OverdueInvoice as OverdueInvoice
from compledger import StopLossUse as StopLossUse
