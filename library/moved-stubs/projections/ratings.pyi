from compledger import CurrentModifier as CurrentModifier
