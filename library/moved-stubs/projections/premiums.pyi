from compledger import Premium as Premium
from compledger import PremiumSheet as PremiumSheet
