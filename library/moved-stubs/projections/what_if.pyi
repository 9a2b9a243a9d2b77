from compledger import DeductibleYear as DeductibleYear
from compledger import WhatIf as WhatIf
