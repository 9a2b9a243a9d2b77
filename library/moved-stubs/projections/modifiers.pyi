from compledger import Modifier as Modifier
